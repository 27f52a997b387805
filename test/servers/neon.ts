// Neon's SQL-over-HTTP protocol, in front of a real Postgres.
import pg from "pg";
import { serveHttp } from "./wire.ts";

const MAX_BYTES = 64 * 1024 * 1024;
const RAW = { getTypeParser: () => String };
const ERROR_FIELDS = ["code", "severity", "detail", "hint", "constraint", "where", "position"];
const LEVELS = {
  ReadCommitted: "READ COMMITTED",
  RepeatableRead: "REPEATABLE READ",
  Serializable: "SERIALIZABLE",
};
// Nothing of a session outlives its request, cached plans aside.
const FORGET_SESSION = `ROLLBACK; CLOSE ALL; RESET ALL; DEALLOCATE ALL; UNLISTEN *;
  SELECT pg_advisory_unlock_all(); DISCARD TEMP; DISCARD SEQUENCES`;

async function run(client, { query, params }) {
  if (params.some((param) => param !== null && typeof param !== "string")) {
    throw new Error("parameters must be strings or null");
  }
  // The extended protocol refuses text with more than one statement.
  const config = { text: query, values: params, queryMode: "extended", rowMode: "array" };
  const { fields, rows, command, rowCount } = await client.query({ ...config, types: RAW });
  return { fields, rows, command, rowCount, rowAsArray: true };
}

async function runBatch(client, queries, headers) {
  const level = LEVELS[headers["neon-batch-isolation-level"]];
  const access = headers["neon-batch-read-only"] === "true" ? "READ ONLY" : "";
  await client.query(`BEGIN ${level ? `ISOLATION LEVEL ${level}` : ""} ${access}`);
  const results = [];
  for (const query of queries) results.push(await run(client, query));
  await client.query("COMMIT");
  return { results };
}

/** `url` is the connection string for a client that has called `pointNeonAtLoopback`. */
export async function startNeon(postgresUrl) {
  const pools = new Map();
  // Only the user, password and database come from the request. The host is always the one given.
  const poolFor = (connectionString) => {
    const { username, password, pathname } = new URL(connectionString);
    const { href } = Object.assign(new URL(postgresUrl), { username, password, pathname });
    if (!pools.has(href)) {
      const pool = new pg.Pool({ connectionString: href, max: 12 });
      pools.set(
        href,
        pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {})),
      );
    }
    return pools.get(href);
  };

  const server = await serveHttp(async ({ method, url, headers }, text) => {
    if (method !== "POST" || url !== "/sql") return { status: 404, body: "not found" };
    if (Buffer.byteLength(text) > MAX_BYTES) return { status: 413, body: "request is too large" };
    let client: pg.PoolClient;
    try {
      client = await poolFor(headers["neon-connection-string"]).connect();
    } catch (error) {
      return { status: 400, body: { message: error.message, code: "" } };
    }
    try {
      const request = JSON.parse(text);
      const body = await (request.queries
        ? runBatch(client, request.queries, headers)
        : run(client, request));
      const isTooLarge = Buffer.byteLength(JSON.stringify(body)) > MAX_BYTES;
      return isTooLarge ? { status: 507, body: "response is too large" } : { status: 200, body };
    } catch (error) {
      const fields = ERROR_FIELDS.map((field) => [field, error[field] ?? null]);
      const body = {
        ...Object.fromEntries(fields),
        message: error.message,
        code: error.code ?? "",
      };
      return { status: 400, body };
    } finally {
      client.release(await client.query(FORGET_SESSION).then(() => false, Boolean));
    }
  });

  return {
    wire: server.wire,
    url: Object.assign(new URL(postgresUrl), { host: `127.0.0.1:${server.port}`, search: "" }).href,
    async close() {
      await server.close();
      await Promise.all(Array.from(pools.values(), (pool) => pool.end()));
    },
  };
}
