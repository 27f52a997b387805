import * as fc from "fast-check";
import { expect, test } from "vitest";
import { decodeValue, encodeValue } from "../../src/core/values/json.ts";

const nested = (levels) => JSON.parse("[".repeat(levels) + "]".repeat(levels));
const cycle = { list: [] };
cycle.list.push(cycle);
class Secretive {
  #value = 1;
  get value() {
    return this.#value;
  }
}

test("any JSON value comes back as it went in", async () => {
  const values = fc.json({ stringUnit: "binary" }).map((text) => JSON.parse(text));
  const comesBack = (value) => expect(decodeValue(encodeValue(value, "input"))).toEqual(value);
  await fc.assert(
    fc.property(values, (value) => void comesBack(value)),
    { seed: 1 },
  );
});

test.each([
  ["input.a[1] is NaN", { a: [0, Number.NaN] }],
  ["input is Infinity", Infinity],
  ['input["unit price"] is a BigInt', { "unit price": 1n }],
  ["input.m is an instance of Map", { m: new Map([[1, 2]]) }],
  ["input[0] is an instance of Set", [new Set()]],
  ["input is an instance of Error", Object.assign(new Error("x"), { code: 1 })],
  ["input.p is an instance of Promise", { p: Promise.resolve() }],
  ["input is an instance of Secretive", new Secretive()],
  ["input.b is binary data", { b: Buffer.from("x") }],
  ["input.f is a function", { f() {} }],
  ["input[1] is undefined", [1, undefined]],
  ["input.d is an invalid Date", { d: new Date(Number.NaN) }],
  ["input.list[0] contains itself", cycle],
  ["nested more than 100 levels", nested(101)],
])("refused: %s", (message, value) => {
  expect(() => encodeValue(value, "input")).toThrow(message);
});

test("100 levels, shared references, toJSON and class instances with fields are accepted", () => {
  class Point {
    x = 1;
  }
  const shared = { n: 1 };
  expect(decodeValue(encodeValue(nested(100), "input"))).toEqual(nested(100));
  expect(encodeValue([shared, shared, new URL("https://a.example"), new Point()], "input")).toBe(
    '[{"n":1},{"n":1},"https://a.example/",{"x":1}]',
  );
});

test("a small value that would expand without bound is refused", () => {
  let value = [1];
  for (let level = 0; level < 60; level++) value = [value, value];
  expect(() => encodeValue(value, "progress")).toThrow(/over the limit of 8 KiB/);
});
