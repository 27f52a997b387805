import * as fc from "fast-check";
import { createMillrace, defineJob, defineRemoteJob, webhookJob } from "millrace";
import { createApi } from "millrace/http";
import { sqlite } from "millrace/sqlite";
import { expect, test } from "vitest";
import { checkAllowed, parseHosts } from "../../src/integrations/webhook/hosts.ts";
import { JsonText } from "../../src/service/http/json-text.ts";

const SEEDED = { seed: 7, numRuns: 300 };

test("JSON reads the same however it is cut into pieces", async () => {
  const brackets = fc.string({
    unit: fc.constantFrom("[", "{", "\\", '"'),
    maxLength: 400,
    size: "max",
  });
  const value = fc.tuple(brackets, fc.jsonValue(), brackets);
  await fc.assert(
    fc.property(value, fc.integer({ min: 1, max: 9 }), (given, size) => {
      const [text, json] = [JSON.stringify(given), new JsonText("The body")];
      for (let at = 0; at < text.length; at += size) json.add(text.slice(at, at + size));
      expect(JSON.stringify(json.parse())).toBe(text);
    }),
    SEEDED,
  );
});

test("an integer comes back with its digits, or is refused", async () => {
  const outcomes = new Set();
  await fc.assert(
    fc.property(fc.bigInt(-(2n ** 55n), 2n ** 55n), (integer) => {
      const parse = () => new JsonText("The body").add(`{"id":${integer}}`).parse();
      const isKept = String(Number(integer)) === String(integer);
      if (isKept) expect(String(parse().id)).toBe(String(integer));
      else expect(parse).toThrow(/^id is a number too large/);
      outcomes.add(isKept);
    }),
    SEEDED,
  );
  expect(outcomes.size).toBe(2);
});

test.each([
  ["hooks.example.com", "https://HOOKS.example.com:443/a", true],
  ["hooks.example.com", "http://hooks.example.com", false],
  ["hooks.example.com", "https://hooks.example.com:8443", false],
  ["hooks.example.com", "https://hooks.example.com.other.test", false],
  ["hooks.example.com", "https://other.test\\@hooks.example.com", false],
  ["*.example.com", "https://a.b.example.com", true],
  ["*.example.com", "https://example.com", false],
  ["*.example.com", "https://notexample.com", false],
  ["http://localhost:3000", "http://localhost:3000/", true],
  [undefined, "https://hooks.example.com", false],
])("with the host %s, %s is allowed: %s", (host, url, isAllowed) => {
  const check = () => checkAllowed(new URL(url), parseHosts(host && [host]));
  if (isAllowed) expect(check).not.toThrow();
  else expect(check).toThrow(/may not go to/);
});

test.each([
  [{ hosts: ["*"] }, /hosts must be a host/],
  [{ hosts: ["example.com/hooks"] }, /hosts must be a host/],
  [{ secret: "whsec_c2hvcnQ=" }, /24 bytes/],
])("webhookJob(%j) is refused", (options, message) => {
  expect(() => webhookJob(options)).toThrow(message);
});

const jwt = { secret: "s".repeat(32), issuer: "i", audience: "a" };

test.each([
  [{ auth: { token: 7 } }, /auth\.token/],
  [{ auth: { tokens: [{ token: "t", scopes: ["write"] }] } }, /scopes/],
  [{ auth: { tokens: [{ token: "t", scopes: ["read"], queues: undefined }] } }, /queues/],
  [{ auth: { token: "t", tokens: [{ token: "t", scopes: ["read"] }] } }, /are the same/],
  [{ auth: { jwt: { ...jwt, secret: "short" } } }, /32 characters/],
  [{ auth: { jwt: { ...jwt, issuer: undefined } } }, /issuer/],
  [{ auth: { jwt: { ...jwt, audience: undefined } } }, /audience/],
  [{ auth: { jwt: { ...jwt, algorithms: ["none"] } } }, /algorithms/],
  [{ auth: { jwt: { ...jwt, secret: undefined, jwksUrl: "http://keys.test" } } }, /https/],
  [{ cors: ["app.example.com"] }, /origin/],
  [{ rateLimit: { limit: 0, per: "1s" } }, /rateLimit\.limit/],
  [{ token: "t" }, /"token"/],
])("createApi(%j) is refused", (options, message) => {
  const mill = createMillrace({ store: sqlite(":memory:") });
  expect(() => createApi({ mill, ...options })).toThrow(message);
});

test("a queue cannot have both handlers and remote workers", () => {
  const jobs = [
    defineJob({ name: "a", queue: "q", run() {} }),
    defineRemoteJob({ name: "b", queue: "q" }),
  ];
  expect(() => createMillrace({ store: sqlite(":memory:"), jobs })).toThrow(/its own queue/);
});
