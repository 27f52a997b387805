import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadSettings } from "../../src/cli/settings/layers.ts";
import { locationOf } from "../../src/cli/settings/secrets.ts";
import { tempFolder } from "../support/temp.ts";

function load(text, flags = {}, env = {}, name = "millrace.toml") {
  const config = join(tempFolder(), name);
  writeFileSync(config, text);
  return loadSettings({ config, ...flags }, env);
}

test("each layer wins over those before it", async () => {
  const file = "port = 1\n[profiles.p]\nport = 2";
  const env = { MILLRACE_PROFILE: "p", MILLRACE_PORT: "3" };
  const all = [
    load(""),
    load(file),
    load(file, { profile: "p" }),
    load(file, {}, env),
    load(file, { port: "4" }, env),
  ];
  expect((await Promise.all(all)).map(({ port }) => port.value)).toEqual([
    "8787",
    "1",
    "2",
    "3",
    "4",
  ]);
});

test("a later store displaces an earlier url, and the other way round", async () => {
  const env = { MILLRACE_URL: "https://a.test" };
  expect(await load('store = "a.db"', {}, env)).not.toHaveProperty("store");
  expect(await load("", { store: "a.db" }, env)).not.toHaveProperty("url");
  await expect(load("", {}, { ...env, MILLRACE_STORE: "a.db" })).rejects.toThrow(
    "MILLRACE_STORE and MILLRACE_URL",
  );
});

test("a secret that is written down goes only to the address beside it", async () => {
  const file = `url = "https://a.test"\ntoken = "for-a"
    [profiles.b]\nurl = "https://b.test"
    [profiles.db]\nstore = "libsql://a.test"\nstoreToken = "for-db"`;
  const tokenFor = async (...more) => (await load(file, ...more)).token?.value;
  expect(await tokenFor()).toBe("for-a");
  expect(await tokenFor({ url: "https://a.test/" })).toBe("for-a");
  expect(await tokenFor({ url: "https://b.test" })).toBeUndefined();
  expect(await tokenFor({ profile: "b" })).toBeUndefined();
  expect(await tokenFor({ store: "a.db" })).toBeUndefined();
  expect(await tokenFor({}, { MILLRACE_URL: "https://b.test" })).toBeUndefined();
  expect((await load(file, { profile: "db" })).storeToken.value).toBe("for-db");
  expect(await load(file, { profile: "db", store: "libsql://b.test" })).not.toHaveProperty(
    "storeToken",
  );
});

test("a file may be JSON, refer to variables, and have paths of its own", async () => {
  const text = JSON.stringify({ store: "file:data/a.db", token: "$" + "{SECRET}" });
  const { store, token, file } = await load(`\uFEFF${text}`, {}, { SECRET: "s3" }, "millrace.json");
  expect([store.value, token.value]).toEqual([join(file.path, "../data/a.db"), "s3"]);
  await expect(load(text, {}, {}, "millrace.json")).rejects.toThrow("{SECRET}, which is not set");
});

test.each([
  ["\ntoken = hunter2", /line 2: this is not TOML/],
  ['stor = "hunter2"', /has no setting "stor". The settings are: store, url/],
  ["token = 5", /token in .* must be text/],
  ["port = 70000", /must be a number from 0 to 65535/],
  ['url = "https://me:hunter2@a.test"', /have no password/],
  ['profiles = "hunter2"', /must be a table/],
])("the file %j is refused, without its secret", async (text, message) => {
  const error = await load(text).catch((thrown) => thrown);
  expect(error).toMatchObject({ exitCode: 2, message: expect.stringMatching(message) });
  expect(error.message).not.toContain("hunter2");
});

test.each([
  "postgres://app:hunter2@db.test/app",
  "postgres://db.test/app?password=hunter2",
  "postgres://app:12/hunter2@db.test/app",
  "libsql://db.test?authToken=hunter2",
])("%s is shown without its secret", (value) => {
  expect(locationOf({ store: { value } })).toMatch(
    /^(\w+:\/\/db\.test(\/app)?|the postgres database)$/,
  );
});

test("a variable does not quietly lead to another place than the one meant", async () => {
  const file = '[profiles.live]\nurl = "https://a.test"';
  const all = await Promise.all([
    load(file, { profile: "live" }, { MILLRACE_STORE: "a.db" }),
    load("", {}, { MILLRACE_URL: "" }),
    load(file, { profile: "live" }, { MILLRACE_URL: "" }),
  ]);
  expect(all.map(({ targetWarning }) => targetWarning)).toEqual([
    "MILLRACE_STORE overrides --profile live.",
    expect.stringContaining("MILLRACE_URL is empty"),
    undefined,
  ]);
});
