import { expect, test } from "vitest";
import { Turns } from "../../src/engine/drain/turns.ts";

const drain = (aliveUntil = Infinity) => ({ isBusy: true, aliveUntil, wakeFrom() {} });

test("a holder that never answers loses the turn, and the next suspect gets a whole one", () => {
  const [turns, gone, other] = [new Turns(), drain(), drain()];
  turns.take(gone, 1000, 0);
  turns.want(other, 1000);
  turns.releaseIfAbandoned(other, 4000);
  expect(turns.holder).toBe(gone);
  turns.releaseIfAbandoned(other, 4001);
  expect([turns.holder, turns.left(1000, 4001)]).toEqual([undefined, 1000]);
});

test("a drain whose leases have run out is not waited for", () => {
  const [turns, holder] = [new Turns(), drain()];
  turns.join(drain(500), 0);
  turns.take(holder, 1000, 0);
  expect([turns.areOthersIdle(500), turns.areOthersIdle(501)]).toEqual([false, true]);
});
