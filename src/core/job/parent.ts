// How a child job stores the link to its parent.

/** When a parent hears of its child: at once if it fails, once all the children have ended, or never. */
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
