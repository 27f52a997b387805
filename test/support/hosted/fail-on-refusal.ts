// Fails any test during which a limit refused a call, even if the code recovered.
import { afterEach, beforeEach, expect } from "vitest";
import { type Refusal, refusalListeners } from "./refusals.ts";

let refusals: Refusal[] = [];
const note = (refusal: Refusal): void => void refusals.push(refusal);

beforeEach(() => {
  refusals = [];
  refusalListeners.add(note);
});

afterEach(() => {
  refusalListeners.delete(note);
  expect(refusals, "calls that hosted Cloudflare would refuse").toEqual([]);
});
