import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { text } from "node:stream/consumers";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { serve, upgradeWebSocket } from "@hono/node-server";
import { Ajv2020 } from "ajv/dist/2020.js";
import { createMillrace } from "millrace";
import { connectRoutes } from "millrace/connect";
import { work } from "millrace/node";
import { sqlite } from "millrace/sqlite";
import { afterAll, beforeAll, describe, expect } from "vitest";
import { WebSocketServer } from "ws";
import { appFor, auth, config } from "../fixtures/service.ts";
import { startWorkerd } from "./workerd.ts";

export async function listen(server) {
  await once(server.listening ? server : server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

const HOSTS = {
  async Node(env) {
    const mill = createMillrace({ ...config, store: sqlite(":memory:"), env });
    const app = appFor(() => mill, { upgradeWebSocket });
    const server = serve({
      fetch: (request, bindings) => app.fetch(request, Object.assign(bindings, env)),
      websocket: { server: new WebSocketServer({ noServer: true }) },
      port: 0,
      hostname: "127.0.0.1",
      overrideGlobalObjects: false,
    });
    await once(server, "listening");
    const grpc = createHttp2Server(connectNodeAdapter({ routes: connectRoutes({ mill, auth }) }));
    const working = work(mill);
    return {
      origin: `http://127.0.0.1:${server.address().port}`,
      grpc: await listen(grpc),
      async close() {
        server.closeAllConnections();
        for (const each of [server, grpc]) each.close();
        await Promise.all([mill.close(), working]);
      },
    };
  },
  workerd: (bindings) =>
    startWorkerd("service-worker", {
      bindings,
      ratelimits: { LIMITER: { namespace_id: "1", simple: { limit: 3, period: 60 } } },
    }),
};

/** Runs `define` against the service on each host, over real HTTP. */
export function onEachHost(define) {
  describe.each(Object.keys(HOSTS))("on %s", (host) => {
    const service = {
      host,
      /** What the outside world answers, by path. */
      receivers: new Map(),
      call: (line, options) => call(service, line, options),
      enqueue: async (job) => (await service.call("POST /jobs", { body: job })).body.id,
      result: async (id) => (await service.call(`GET /jobs/${id}/result?wait=50s`)).body,
      claim: async (queue, body = {}) =>
        (await service.call(`POST /queues/${queue}/claim`, { body })).body.jobs,
    };
    const outside = createServer(async (request, response) => {
      const answer = service.receivers.get(request.url) ?? (() => response.writeHead(500).end());
      answer(response, { headers: request.headers, body: await text(request) });
    });
    beforeAll(async () => {
      service.receiver = await listen(outside);
      Object.assign(service, await HOSTS[host]({ RECEIVER: service.receiver }));
      service.url = `${service.origin}/teams/7/queue`;
      service.document = await (await fetch(`${service.url}/openapi.json`)).json();
      service.ajv = strictValidator(service.document);
    });
    afterAll(async () => {
      outside.closeAllConnections();
      outside.close();
      await service.close();
    });
    define(service);
  });
}

/** Every answer is held to the OpenAPI document. */
async function call(
  service,
  line,
  { body, token = "owner", headers, base = service.url, ...init } = {},
) {
  const [method, path] = line.split(" ");
  const isRaw =
    typeof body === "string" || body instanceof Uint8Array || body instanceof ReadableStream;
  const response = await fetch(new URL(base, service.origin) + path, {
    method,
    body: isRaw ? body : JSON.stringify(body),
    duplex: "half",
    ...init,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...headers },
  });
  const type = response.headers.get("Content-Type") ?? "";
  const answer = type.includes("json") ? await response.json() : await response.text();
  const route = Object.keys(service.document.paths)
    .sort()
    .find((each) => new RegExp(`^${each.replace(/\{\w+\}/g, "[^/?]+")}(\\?|$)`).test(path));
  const responses = service.document.paths[route]?.[method.toLowerCase()]?.responses;
  if (responses && type.includes("json")) {
    const { schema } = responses[response.status < 400 ? response.status : "default"].content[type];
    const errors = service.ajv(schema, answer);
    expect(errors, `${line} answered ${JSON.stringify(answer).slice(0, 500)}`).toBeNull();
  }
  return { status: response.status, headers: response.headers, body: answer };
}

/** A field that the document does not list is an error too. */
export function strictValidator({ components }) {
  const close = (schema) =>
    JSON.parse(JSON.stringify(schema), (key, value) =>
      key !== "properties" && value?.properties ? { ...value, additionalProperties: false } : value,
    );
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const compiled = new Map();
  return (schema, value) => {
    if (!compiled.has(schema)) compiled.set(schema, ajv.compile(close({ ...schema, components })));
    compiled.get(schema)(value);
    return compiled.get(schema).errors;
  };
}

export function problem(status, code, detail = "") {
  return { status, body: { status, code, detail: expect.stringMatching(detail) } };
}

export const newQueue = () => `q-${crypto.randomUUID()}`;
