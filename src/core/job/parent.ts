/** How a child's end reaches its parent: a failure at once, along with its siblings', or not at all. */
export type Bond = "fail-fast" | "collect-all" | "detached";

export interface Parent {
  id: string;
  bond: Bond;
}

export function encodeParent({ id, bond }: Parent): string {
  return `${id} ${bond}`;
}

export function decodeParent(text: string): Parent {
  const [id, bond] = text.split(" ");
  return { id, bond } as Parent;
}
