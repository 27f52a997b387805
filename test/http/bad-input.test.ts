import * as fc from "fast-check";
import { expect, test } from "vitest";
import { newQueue, onEachHost, problem } from "../support/service.ts";
import { range } from "../support/world.ts";

const nested = (levels) => "[".repeat(levels) + "]".repeat(levels);
const withInput = (text) => `{"name":"echo","input":${text}}`;

onEachHost((service) => {
  const { call, enqueue, result } = service;

  test.each([
    ["{", /not JSON/],
    ["", /^name: /],
    ["[]", /The body: expected object/],
    ["null", /^name: /],
    ['{"name":7}', /^name: expected string/],
    ['{"name":""}', /^name must be/],
    ['{"name":"ecko"}', /no job "ecko".*echo/],
    ['{"name":"echo","dealy":1}', /no field "dealy"/],
    ['{"name":"echo","tx":{}}', /no field "tx"/],
    ['{"name":"echo","delay":"soon"}', /^delay must be/],
    ['{"name":"echo","delay":true}', /^delay: /],
    ['{"name":"echo","runAt":"2030-02-30T00:00:00Z"}', /^runAt must be/],
    ['{"name":"echo","priority":1.5}', /^priority: /],
    ['{"name":"echo","queue":"a b"}', /queue's name/],
    ['{"name":"echo","meta":{"a":1}}', /^meta\.a: /],
    ['{"name":"echo","unique":{"key":"a\\u0000"}}', /^unique\.key must be/],
    ['{"name":"greet","input":{}}', /input\.to/],
    ['{"name":"webhook","input":{"url":"ftp://x","payload":1}}', /input\.url/],
    [withInput('{"id":9007199254740993}'), /^input\.id is a number too large/],
    [
      withInput('[0,{"a b":-123456789012345678901.5}]'),
      /^input\[1\]\["a b"\] is a number too large/,
    ],
    [withInput("1e400"), /^input is a number too large/],
    [withInput(nested(101)), /100 levels/],
    [withInput(nested(100_000)), /100 levels/],
    [Buffer.from('{"name":"é"}', "latin1"), /UTF-8/],
    [Buffer.from('\ufeff{"name":"echo"}', "utf16le"), /UTF-8/],
  ])("POST /jobs refuses %.60s", async (body, detail) => {
    const { status, body: said } = await call("POST /jobs", { body });
    expect([status, said.detail]).toEqual([400, expect.stringMatching(detail)]);
  });

  test.each([
    ["GET /jobs?limit=many", /^limit: /],
    ["GET /jobs?limit=1001", /^limit must be/],
    ["GET /jobs?state=done", /^state: /],
    ["GET /jobs?status=dead", /no field "status"/],
    ["GET /jobs?queue=a&queue=b", /"queue" more than once/],
    ["GET /jobs?cursor=x", /^cursor must be/],
    ["GET /queues/a%20b", /queue's name/],
    ["POST /flows", /^flow\.chain\[1\] must be/, { flow: { chain: [{ job: "echo" }, {}] } }],
    [
      "POST /flows",
      /^flow(\.map){25}\.group\[0\]: expected object[^;]*$/,
      { flow: range(25).reduce((map) => ({ map }), { group: Array(10_000).fill(1) }) },
    ],
    ["POST /jobs", /^meta\["0"\]: [^;]*$/, { name: "echo", meta: { ...range(10_000) } }],
    ["POST /jobs", /^queue must be a queue of your own/, { name: "x", queue: "millrace.topics" }],
    ["POST /flows", /own queue/, { flow: { job: "echo" }, queue: "images" }],
    ["PUT /schedules/s", /never|cron/, { job: "echo", cron: "0 0 30 2 *" }],
    ["POST /queues/images/claim", /^wait must be a minute/, { wait: 60_001 }],
    ["POST /queues/images/claim", /^limit must be/, { limit: 0 }],
  ])("%s names what is wrong: %s", async (line, detail, body) => {
    const { status, body: said } = await call(line, { body });
    expect([status, said.detail]).toEqual([400, expect.stringMatching(detail)]);
  });

  test("a byte-order mark, the deepest value, and every character and exact number come through", async () => {
    const inputs = [
      nested(100),
      '["a\\u0000b","\\ud800","[[[{{{\\"\\\\","9007199254740993",": 9007199254740993",{"__proto__":1}]',
      "[9007199254740991,9007199254740992,0.30000000000000004,1e+300]",
    ];
    for (const text of inputs) {
      const { id } = (await call("POST /jobs", { body: `\ufeff${withInput(text)}\r\n` })).body;
      expect(JSON.stringify((await result(id)).result)).toBe(text);
    }
  });

  test("an input over 1 MiB is a 413 that names the limit", async () => {
    const post = (length) =>
      call("POST /jobs", { body: { name: "x", queue: newQueue(), input: "x".repeat(length) } });
    expect((await post(2 ** 20 - 2)).status).toBe(201);
    expect(await post(2 ** 20 - 1)).toMatchObject(problem(413, "value_too_large", /1 MiB/));
  });

  test("no value in any field of any route is a 500", { tags: "slow" }, async () => {
    const queue = newQueue();
    const values = { id: await enqueue({ name: "x", queue }), queue, topic: "t", name: "s" };
    const resolve = (schema) =>
      service.document.components.schemas[schema.$ref?.split("/").at(-1)] ?? schema;
    const usual = {
      name: "x",
      job: "x",
      queue,
      lease: "l",
      wait: 0,
      flow: { job: "echo" },
      every: "1w",
      jobs: [],
    };
    const odd = fc.oneof(
      fc.jsonValue({ maxDepth: 2, stringUnit: "binary" }),
      fc.constantFrom(
        "",
        "\0",
        "\ud800",
        -1,
        2 ** 31,
        1e15,
        { key: "k" },
        { key: 1, wait: 1 },
        "constructor",
      ),
    );
    let tried = 0;
    for (const [path, methods] of Object.entries(service.document.paths)) {
      for (const [method, { requestBody }] of Object.entries(methods)) {
        const names = Object.keys(
          resolve(requestBody?.content["application/json"].schema ?? {}).properties ?? {},
        );
        const base = Object.fromEntries(
          Object.entries(usual).filter(([name]) => names.includes(name)),
        );
        const line = `${method.toUpperCase()} ${path.replace(/\{(\w+)\}/, (_, name) => values[name])}`;
        for (const name of names.filter((each) => each !== "wait")) {
          for (const value of await fc.sample(odd, { seed: tried++, numRuns: 4 })) {
            const { status, body } = await call(line, { body: { ...base, [name]: value } });
            expect(status, `${line} ${name}=${JSON.stringify(value)}: ${body.detail}`).toBeLessThan(
              500,
            );
          }
        }
      }
    }
    expect(tried).toBeGreaterThan(70);
  });
});
