import * as fc from "fast-check";
import { expect, test } from "vitest";
import { NOWHERE, PlacedSet } from "../../src/core/support/placed-set.ts";
import { range } from "../support/world.ts";

test("a PlacedSet holds what a Set would, in the same order", () => {
  const picks = fc.array(fc.nat(19), { minLength: 400, maxLength: 600 });
  fc.assert(
    fc.property(picks, (indexes) => {
      const all = range(20).map((id) => ({ id, place: NOWHERE }));
      const [placed, model] = [new PlacedSet(), new Set()];
      for (const member of indexes.map((index) => all[index])) {
        const wasMember = model.delete(member);
        expect([placed.has(member), placed.delete(member)]).toEqual([wasMember, wasMember]);
        if (!wasMember) for (const set of [placed, model]) set.add(member);
      }
      expect([placed.size, placed.members]).toEqual([model.size, [...model]]);
    }),
    { seed: 1, numRuns: 20 },
  );
});
