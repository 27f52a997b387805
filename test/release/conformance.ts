import { expect } from "vitest";

/** One test runs every case. */
export const CONFORMANCE_LIMIT = { timeout: 300_000 };

export async function expectConformance(program) {
  const { passed, failures } = await program.conformance();
  expect(failures).toEqual([]);
  expect(passed).toBeGreaterThan(0);
}
