// Assertions for the suite, which must run under any test runner and inside workerd.

function canonical(value: unknown): string {
  const sortKeys = (_key: string, each: unknown): unknown =>
    typeof each === "object" && each !== null && !Array.isArray(each)
      ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1)))
      : each;
  return JSON.stringify(value, sortKeys) ?? "undefined";
}

export function expectEqual<T>(actual: T, expected: NoInfer<T>, what: string): void {
  const [got, wanted] = [canonical(actual), canonical(expected)];
  if (got === wanted) return;
  throw new Error(`${what}: expected ${wanted.slice(0, 500)}, but got ${got.slice(0, 500)}`);
}

/** Compares only the fields that `expected` has. */
export function expectFields<T extends object>(
  actual: T | null | undefined,
  expected: Partial<NoInfer<T>>,
  what: string,
): void {
  const keys = Object.keys(expected) as (keyof T)[];
  const picked = actual && Object.fromEntries(keys.map((key) => [key, actual[key]]));
  expectEqual<unknown>(picked, expected, what);
}

export function idsOf(jobs: readonly { id: string }[]): string[] {
  return jobs.map((job) => job.id);
}
