// The SQS endpoint's signatures and errors. Requests are signed by the AWS SDK.
import { createSqsApi } from "millrace/sqs";
import { expect, onTestFinished, test, vi } from "vitest";
import { answerOf, signed } from "../support/signing.ts";
import { never, range, world } from "../support/world.ts";

const ENDPOINT = "https://jobs.test/";
const MINUTE = 60_000;
const auth = {
  token: "owner",
  tokens: [
    { name: "shop", token: "old", scopes: ["admin"], queues: ["a"] },
    { name: "shop", token: "new", scopes: ["admin"], queues: ["b"] },
    { name: "team/a, b", token: "odd", scopes: ["admin"] },
    { token: "unnamed", scopes: ["admin"] },
  ],
};

function setUp(options = {}, { mill, clock } = world(), app = undefined) {
  app ??= createSqsApi({ mill: mill({ remoteQueues: "others" }), auth, ...options });
  const send = (request, address = ENDPOINT) =>
    answerOf(app.request(address, { ...request, duplex: "half" }));
  const sign = (action, input, more) =>
    signed(ENDPOINT, action, input, { at: clock.now(), ...more });
  const call = async (...given) => send(await sign(...given));
  return { app, clock, send, sign, call, list: (more) => call("ListQueues", {}, more) };
}

const refusal = (status, type, message = "") => ({
  status,
  type,
  message: expect.stringMatching(message),
});
const withHeaders = (request, more) => ({ ...request, headers: { ...request.headers, ...more } });

test.each([
  [["token", "owner"], undefined],
  [["team/a, b", "odd"], undefined],
  [["tokens[3]", "unnamed"], undefined],
  [["token", "wrong"], "SignatureDoesNotMatch"],
  [["shop", "owner"], "SignatureDoesNotMatch"],
  [["owner", "owner"], "InvalidClientTokenId"],
])("the key %j gets the error %s", async (as, type) => {
  const { list } = setUp();
  for (const declaresHash of [true, false, true])
    expect(await list({ as, declaresHash })).toMatchObject({ status: type ? 403 : 200, type });
});

test("two tokens of one name both work, each with its own queues", async () => {
  const { call } = setUp();
  const create = async (secret, QueueName) =>
    (await call("CreateQueue", { QueueName }, { as: ["shop", secret] })).status;
  expect([await create("old", "a"), await create("new", "b")]).toEqual([200, 200]);
  expect([await create("old", "b"), await create("new", "a")]).toEqual([403, 403]);
});

test("a token stops working once it is taken out of the options", async () => {
  const { mill, clock } = world();
  const options = { mill: mill(), auth: { token: "owner" } };
  const { list } = setUp(
    {},
    { clock },
    createSqsApi(() => options),
  );
  expect((await list()).status).toBe(200);
  options.auth = { token: "another" };
  expect((await list()).type).toBe("SignatureDoesNotMatch");
});

test.each([
  [undefined],
  [{ token: "" }],
  [{ jwt: { secret: "s".repeat(32), issuer: "a", audience: "b" } }],
])("with the auth %j, nobody gets in, and the error says what to set", async (auth) => {
  expect(await setUp({ auth }).list({ as: ["token", ""] })).toMatchObject(
    refusal(403, "InvalidClientTokenId", /createSqsApi\(\) auth/),
  );
});

test.each([true, false])(
  "no signed part can be changed (declared hash: %s)",
  async (declaresHash) => {
    const { sign, send, clock } = setUp();
    const request = await sign("ListQueues", { QueueNamePrefix: "a" }, { declaresHash });
    const later = (await sign("ListQueues", {}, { at: clock.now() + 1000 })).headers["x-amz-date"];
    const changed = [
      send({ ...request, body: request.body.replace('"a"', '"b"') }),
      send({ ...request, body: "" }),
      send(withHeaders(request, { "x-amz-target": "AmazonSQS.PurgeQueue" })),
      send(withHeaders(request, { "x-amz-date": later })),
      send(withHeaders(request, { "content-type": "application/json" })),
      send(request, "https://other.test/"),
      send(withHeaders(request, { "X-Forwarded-Host": "jobs.test" }), "https://other.test/"),
      send(request, `${ENDPOINT}000000000000/a`),
      send(request, `${ENDPOINT}?a=1`),
    ];
    for (const answer of await Promise.all(changed))
      expect(answer).toMatchObject(refusal(403, "SignatureDoesNotMatch"));
    expect((await send(request)).status).toBe(200);
  },
);

test("a query, and a header with runs of spaces, are read as the signer wrote them", async () => {
  const address = `${ENDPOINT}?b=%20(x)*&a-b=1&a=%C3%A9&c`;
  const request = await signed(address, "ListQueues", {}, { headers: { "x-note": "a   b" } });
  expect((await setUp().send(request, address)).status).toBe(200);
});

test("a signature that leaves something out is refused", async () => {
  const { list, sign, send } = setUp();
  for (const name of ["host", "x-amz-date", "x-amz-target"])
    expect(await list({ unsigned: [name] })).toMatchObject(
      refusal(400, "IncompleteSignature", name),
    );
  for (const hash of ["UNSIGNED-PAYLOAD", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"]) {
    expect(
      await list({ declaresHash: true, headers: { "x-amz-content-sha256": hash } }),
    ).toMatchObject(refusal(400, "IncompleteSignature", /Unsigned payloads/));
  }
  expect(await list({ service: "s3" })).toMatchObject(refusal(403, "SignatureDoesNotMatch", "sqs"));

  const request = await sign("ListQueues");
  const { authorization } = request.headers;
  const answerTo = (more) => send(withHeaders(request, more));
  expect(await answerTo({ authorization: "" })).toMatchObject(
    refusal(403, "MissingAuthenticationToken"),
  );
  for (const more of [
    { authorization: "Bearer owner" },
    { authorization: authorization.slice(0, -1) },
    { authorization: authorization.replace("host;", "host;;") },
    { authorization: authorization.replace("host;", "host;host;") },
    { authorization: authorization.replace("HMAC", "ECDSA-P256") },
    { "x-amz-date": "20271340T000000Z" },
    { "x-amz-date": "" },
  ]) {
    const answer = await answerTo(more);
    expect(answer, JSON.stringify(more)).toMatchObject(refusal(400, "IncompleteSignature"));
    expect(answer.message).not.toContain("owner");
  }
});

test("clocks may differ by 15 minutes, and each answer has the mill's time", async () => {
  const { list, clock } = setUp();
  await clock.advance("3d");
  for (const sign of [1, -1]) {
    const near = await list({ at: clock.now() + sign * 14.9 * MINUTE });
    const far = await list({ at: clock.now() + sign * 15.1 * MINUTE });
    expect([near.status, far]).toMatchObject([200, refusal(400, "RequestExpired", /clock/)]);
    for (const { headers } of [near, far])
      expect(headers.get("Date")).toBe(new Date(clock.now()).toUTCString());
  }
});

test("failed attempts are limited apart from real callers", async () => {
  const { list } = setUp({ rateLimit: { limit: 3, per: "1m" } });
  const typesOf = async (...keys) => {
    const types = [];
    for (const as of keys) types.push((await list({ as })).type);
    return types;
  };
  const [wrong, right] = [
    ["token", "wrong"],
    ["token", "owner"],
  ];
  expect((await typesOf(wrong, ["nobody", "x"], wrong, wrong)).indexOf("RequestThrottled")).toBe(3);
  expect(await typesOf(right, right, right)).toEqual([undefined, undefined, undefined]);
  const throttled = await list();
  expect([throttled, throttled.headers.get("Retry-After")]).toMatchObject([
    refusal(403, "RequestThrottled"),
    "60",
  ]);
  expect(await typesOf(["shop", "new"])).toEqual([undefined]);
});

test("a body is not read until the rest of the signature has been checked", async () => {
  const { sign, send, clock } = setUp({ timeout: 20 });
  const typeOf = async (options) => {
    const request = await sign("ListQueues", {}, options);
    const body = new ReadableStream({ pull: (stream) => stream.error(new Error("Read")) });
    return (await send({ ...request, body })).type;
  };
  expect(await typeOf({ as: ["nobody", "x"] })).toBe("InvalidClientTokenId");
  expect(await typeOf({ at: clock.now() - 20 * MINUTE })).toBe("RequestExpired");
  expect(await typeOf({ as: ["token", "x"], declaresHash: true })).toBe("SignatureDoesNotMatch");
  expect(await typeOf({})).toBe("InvalidParameterValue");
});

test("unverified bodies share a bounded room, which small and verified ones do not need", async () => {
  const { sign, send, call, clock } = setUp({ bodyLimit: 100_000 });
  const forged = await sign("ListQueues", {}, { as: ["token", "wrong"] });
  const hold = async () => {
    const { promise, resolve } = Promise.withResolvers();
    const pieces = [new Uint8Array(100_000)];
    const pull = (stream) => (pieces.length ? stream.enqueue(pieces.pop()) : resolve(stream));
    const answer = send({ ...forged, body: new ReadableStream({ pull }, { highWaterMark: 0 }) });
    const stream = await promise;
    return () => Promise.all([stream.close(), answer]);
  };
  const large = async (options) =>
    (await call("ListQueues", `{${" ".repeat(90_000)}}`, options)).status;
  const releases = await Promise.all(range(6).map(hold));
  expect(await large()).toBe(503);
  expect([await large({ declaresHash: true }), (await call("ListQueues")).status]).toEqual([
    200, 200,
  ]);
  await releases.pop()();
  expect(await large()).toBe(200);

  releases.push(await hold());
  expect(await large()).toBe(503);
  // As if the host had dropped those requests.
  await clock.advance("31s");
  expect(await large()).toBe(200);
  await Promise.all(releases.map((release) => release()));
});

test("a body that is too large, too slow or not JSON is refused", async () => {
  const { call, sign, send } = setUp({ bodyLimit: 1000, timeout: 200 });
  for (const [body, message] of [
    [`{${" ".repeat(1000)}}`, /limit of 1000 bytes/],
    ["{", /not JSON/],
    ["[".repeat(200), /nested/],
    [Uint8Array.of(34, 255, 34), /UTF-8/],
  ]) {
    for (const declaresHash of [true, false]) {
      expect(await call("ListQueues", body, { declaresHash })).toMatchObject(
        refusal(400, "InvalidParameterValue", message),
      );
    }
  }
  const stalled = { ...(await sign("ListQueues")), body: new ReadableStream({ pull: never }) };
  expect(await send(stalled)).toMatchObject(refusal(503, "ServiceUnavailable", /did not arrive/));
});

test("an action that is missing says so, in both of SQS's forms of error", async () => {
  const { call, sign, send } = setUp();
  const lacking = await call("AddPermission", {}, { headers: { "x-request-id": "mine" } });
  expect(lacking).toMatchObject(refusal(400, "UnsupportedOperation", /AddPermission.*SendMessage/));
  expect(Object.fromEntries(lacking.headers)).toMatchObject({
    "content-type": "application/x-amz-json-1.0",
    "x-amzn-query-error": "AWS.SimpleQueueService.UnsupportedOperation;Sender",
    "x-amzn-requestid": "mine",
  });
  for (const name of ["Nothing", "constructor", "__proto__", ""])
    expect(await call(name)).toMatchObject(refusal(400, "InvalidAction"));
  const headers = { "Content-Type": "application/x-amz-json-1.0" };
  expect(await send({ method: "POST", headers })).toMatchObject(refusal(400, "MissingAction"));
  const get = { ...(await sign("ListQueues")), method: "GET", body: undefined };
  expect(await send(get)).toMatchObject(refusal(400, "MissingAction", /POST/));
});

test("the query protocol is refused in its own XML", async () => {
  const { app } = setUp();
  const scope = "token/20270101/us-east-1/sqs/aws4_request";
  const form = { method: "POST", body: new URLSearchParams({ Action: "ListQueues" }) };
  for (const response of [
    await app.request("/", form),
    await app.request("/123456789012/a", { ...form, headers: { Authorization: scope } }),
    await app.request(`/?Action=ListQueues&X-Amz-Credential=${encodeURIComponent(scope)}`),
  ]) {
    expect([response.status, await response.text()]).toEqual([
      400,
      expect.stringMatching(/^<ErrorResponse>.*UnsupportedOperation<\/Code>.*Upgrade the AWS SDK/),
    ]);
  }
});

test("sends and changes to a queue are audited, and sends carry the request's id and trace", async () => {
  const { mill: newMill, clock } = world();
  const events = [];
  const mill = newMill({ audit: (batch) => void events.push(...[batch].flat()) });
  const { call } = setUp({}, { clock }, createSqsApi({ mill, auth }));
  const traceparent = `00-${"1".repeat(32)}-${"2".repeat(16)}-01`;
  const options = { as: ["shop", "old"], headers: { "x-request-id": "mine", traceparent } };
  const { QueueUrl } = (await call("CreateQueue", { QueueName: "a" }, options)).body;
  const { MessageId } = (await call("SendMessage", { QueueUrl, MessageBody: "secret" }, options))
    .body;
  const Entries = ["secret", "", "secret"].map((MessageBody, n) => ({ Id: `${n}`, MessageBody }));
  await call("SendMessageBatch", { QueueUrl, Entries }, options);
  await call("ReceiveMessage", { QueueUrl }, options);
  expect((await mill.get(MessageId)).meta).toMatchObject({ requestId: "mine", traceparent });
  expect(events.filter(({ type }) => type === "action")).toMatchObject([
    { action: "CreateQueue", actor: "shop", requestId: "mine", details: { queue: "a" } },
    { action: "SendMessage", details: { queue: "a", id: MessageId } },
    { action: "SendMessage", details: { queue: "a", count: 2 } },
  ]);
  expect(JSON.stringify(events)).not.toContain("secret");
});

test("wrong options are refused at once, or with a 503 if they come from env", async () => {
  const { mill, clock } = world();
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  expect(() => createSqsApi({ mill: mill(), cors: [] })).toThrow(/cors/);
  const options = { mill: mill(), auth, publicUrl: "jobs.test" };
  expect(() => createSqsApi(options)).toThrow(/publicUrl/);
  expect(
    await setUp(
      {},
      { clock },
      createSqsApi(() => options),
    ).list(),
  ).toMatchObject(refusal(503, "ServiceUnavailable", /settings are wrong/));
  expect(String(logged.mock.calls)).toContain("publicUrl");
});
