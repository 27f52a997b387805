// Fuzzes the readers of request bodies against the platform's own parsers.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { Hono } from "hono";
import { MillraceError } from "millrace";
import { expect, test } from "vitest";
import { weighsOver } from "../../src/core/values/json-weight.ts";
import { formatPath } from "../../src/core/values/path.ts";
import { checkBinary } from "../../src/service/connect/binary-check.ts";
import { EnqueueRequestSchema } from "../../src/service/connect/generated/millrace/v1/queue_pb.ts";
import { readBytes, readFormFields, readJson } from "../../src/service/http/body.ts";
import { JsonText } from "../../src/service/http/json-text.ts";

const SEEDED = { seed: 20, numRuns: 1000 };
const LIMITS = { bodyLimit: 100_000, timeout: 60_000 };

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });
const awkward = textOf(
  '"',
  "\\",
  "[",
  "]",
  "{",
  "}",
  ",",
  ":",
  "é",
  "😀",
  "1e999",
  "9007199254740993",
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(awkward, fc.integer(), fc.double({ min: -1e15, max: 1e15 }), fc.constant(null)),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(awkward, tie("value"), { maxKeys: 4 }),
  ),
}));
const json = fc
  .tuple(value, fc.nat(2))
  .map(([given, indent]) => JSON.stringify(given, null, indent));

/** The bytes with up to two of them changed, added or dropped. */
const damaged = (whole, byte) =>
  fc
    .tuple(
      whole,
      fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.array(byte, { maxLength: 1 })), { maxLength: 2 }),
    )
    .map(([given, edits]) => {
      const bytes = [...Buffer.from(given)];
      for (const [at, dropped, added] of edits)
        bytes.splice(at % (bytes.length + 1), dropped, ...added);
      return Uint8Array.from(bytes);
    });
const anyByte = fc.oneof(fc.constantFrom(...Buffer.from('"\\[]{},:%&=+ ')), fc.nat(255));
const pieceSize = fc.integer({ min: 1, max: 40 });

function inPieces(bytes, size) {
  let at = 0;
  return new ReadableStream({
    pull(body) {
      if (at < bytes.length) body.enqueue(bytes.slice(at, at + size));
      else body.close();
      at += size;
    },
  });
}

/** What a reader makes of a request. Only our own errors count as refusals. */
async function outcomeOf(read, bytes, size) {
  let outcome = null;
  const app = new Hono().post("/", async (c) => {
    outcome = await read(c, LIMITS).then(
      (value) => ({ value }),
      (error) => (error instanceof MillraceError ? "refused" : error),
    );
    return c.body(null);
  });
  await app.request("/", { method: "POST", body: inPieces(bytes, size), duplex: "half" });
  return outcome;
}

function oracle(parse) {
  try {
    return { value: parse() };
  } catch {
    return "refused";
  }
}

/** Holds `check` for each sample, and fails unless many were accepted and many refused. */
async function fuzz(samples, check) {
  let refused = 0;
  await fc.assert(
    fc.asyncProperty(samples, pieceSize, async (bytes, size) => {
      if ((await check(bytes, size)) === "refused") refused++;
    }),
    SEEDED,
  );
  expect(Math.min(refused, SEEDED.numRuns - refused)).toBeGreaterThan(SEEDED.numRuns / 10);
}

const utf8 = (bytes, ignoreBOM) =>
  new TextDecoder("utf-8", { fatal: true, ignoreBOM }).decode(bytes);

function refuseRounded(_key, given, { source }) {
  if (typeof given !== "number") return given;
  const whole = /^-?(\d+)(\.\d+)?$/.exec(source)?.[1] ?? "0";
  if (Number.isFinite(given) && String(Number(whole)) === whole) return given;
  throw new Error("rounded");
}

test("a body of JSON is read as JSON.parse reads it, however it is damaged and cut", () =>
  fuzz(damaged(json, anyByte), async (bytes, size) => {
    const expected = oracle(() =>
      utf8(bytes).trim() ? JSON.parse(utf8(bytes), refuseRounded) : undefined,
    );
    expect(await outcomeOf(readJson, bytes, size)).toEqual(expected);
    return expected;
  }));

test("a rounded number is found wherever it is, and named by its path", () => {
  const step = fc.tuple(fc.option(awkward), fc.array(value, { maxLength: 2 }));
  const number = fc.constantFrom("9007199254740993", "-1e999", "123456789012345678901.5", "1E+400");
  fc.assert(
    fc.property(fc.array(step, { maxLength: 5 }), number, (steps, number) => {
      const text = steps.reduceRight((inner, [key, others]) => {
        const before = others.map(
          (each, n) => `${key === null ? "" : `"k${n}":`}${JSON.stringify(each)},`,
        );
        return key === null
          ? `[${before.join("")}${inner}]`
          : `{${before.join("")}${JSON.stringify(key)} : ${inner}}`;
      }, number);
      const path = formatPath(
        "input",
        steps.map(([key, others]) => key ?? others.length),
      );
      expect(() => new JsonText("It", "input").add(text).parse()).toThrow(
        `${path} is a number too large`,
      );
    }),
    SEEDED,
  );
});

test("only real nesting counts as depth", () => {
  const depthOf = (given) =>
    given && typeof given === "object" ? 1 + Math.max(0, ...Object.values(given).map(depthOf)) : 0;
  fc.assert(
    fc.property(json, fc.integer({ min: 106, max: 111 }), pieceSize, (inner, levels, size) => {
      const text = "[".repeat(levels) + inner + "]".repeat(levels);
      const scanner = new JsonText("It");
      const scanned = oracle(() => {
        for (let at = 0; at < text.length; at += size) scanner.add(text.slice(at, at + size));
      });
      expect(scanned === "refused").toBe(depthOf(JSON.parse(text)) > 110);
    }),
    SEEDED,
  );
});

test("the weight of JSON follows its containers, and not the text in its strings", () => {
  const count = (given) =>
    given && typeof given === "object"
      ? Object.values(given).reduce((sum, each) => sum + count(each), 1)
      : 0;
  fc.assert(
    fc.property(json, (text) => {
      expect(weighsOver([text], 56 * count(JSON.parse(text)) - 1)).toBe(true);
      expect(weighsOver([JSON.stringify(text)], 24)).toBe(false);
    }),
    SEEDED,
  );
});

test("a form is read as URLSearchParams reads it, or refused if its encoding is broken", () => {
  const part = textOf("a", " ", "+", "&", "=", "%", "é", "😀", "\n");
  const form = fc
    .array(fc.tuple(part, part), { maxLength: 5 })
    .map((fields) => String(new URLSearchParams(fields)));
  return fuzz(damaged(form, anyByte), async (bytes, size) => {
    const expected = oracle(() => {
      decodeURIComponent(utf8(bytes, true));
      return [...new URLSearchParams(`&${utf8(bytes, true)}`)];
    });
    expect(await outcomeOf(readFormFields, bytes, size)).toEqual(expected);
    return expected;
  });
});

test("bytes come through whole up to the limit, however they are cut", () =>
  fuzz(fc.uint8Array({ maxLength: 200, size: "max" }), async (bytes, size) => {
    const reading = readBytes(inPieces(bytes, size), { ...LIMITS, bodyLimit: 100 });
    if (bytes.length <= 100) return expect(await reading).toEqual(bytes);
    await expect(reading).rejects.toMatchObject({ code: "value_too_large" });
    return "refused";
  }));

test("a protobuf message that passes the count has no more jobs and labels than were counted", () => {
  const job = fc.record({
    name: awkward,
    priority: fc.integer(),
    unique: fc.record({ key: awkward, replace: fc.boolean() }),
    delay: fc.record({ seconds: fc.bigInt(0n, 9999n) }),
    meta: fc.dictionary(awkward, awkward, { maxKeys: 3 }),
  });
  const message = fc
    .array(job, { maxLength: 3 })
    .map((jobs) => toBinary(EnqueueRequestSchema, create(EnqueueRequestSchema, { jobs })));
  const check = (bytes, most) => oracle(() => checkBinary(bytes, EnqueueRequestSchema, most));
  fc.assert(
    fc.property(message, (bytes) => check(bytes, 100) !== "refused"),
    SEEDED,
  );
  return fuzz(damaged(message, fc.nat(255)), (bytes) => {
    const jobs = oracle(() => fromBinary(EnqueueRequestSchema, bytes).jobs).value ?? [];
    const built = jobs.reduce((sum, { meta }) => sum + 1 + Object.keys(meta).length, 0);
    if (built > 0) expect(check(bytes, built - 1)).toBe("refused");
    return check(bytes, 100);
  });
});
