/** How a child's end reaches its parent: a failure at once, along with its siblings', or not at all. */
export type ReportPolicy = "fail-fast" | "collect-all" | "detached";

export interface Parent {
  id: string;
  policy: ReportPolicy;
}

export function encodeParent({ id, policy }: Parent): string {
  return `${id} ${policy}`;
}

export function decodeParent(text: string): Parent {
  const [id, policy] = text.split(" ");
  return { id, policy } as Parent;
}
