// Hrana 2 over HTTP, as Turso speaks it, in front of real libsql files.
import { join } from "node:path";
import Database from "libsql";
import { serveHttp } from "./wire.ts";

const MAX_REPLY_BYTES = 10_000_000;
const TRANSACTION_TIME = 5000;
const REFUSED = [
  /^\s*(VACUUM|ATTACH)\b/i,
  /^\s*CREATE\s+TEMP(ORARY)?\b/i,
  /^\s*PRAGMA\s+(user_version|application_id|synchronous)\s*[=(]/i,
  /^\s*PRAGMA\s+(busy_timeout|journal_mode)\b/i,
  // The server parses SQL itself, and not every version knows ORDER BY among a call's arguments.
  /\b(json_group_array|group_concat)\((?:[^()]|\([^()]*\))*ORDER BY/i,
];

const refusal = (code, message) => Object.assign(new Error(message), { code });
// Remote errors have no extended codes.
const toError = ({ code, message }) => ({
  message,
  code: code?.replace(/^(SQLITE_[A-Z]+)_.*/, "$1"),
});

function fromValue({ type, value, base64 }) {
  if (type === "blob") return Buffer.from(base64, "base64");
  return type === "integer" ? BigInt(value) : (value ?? null);
}

function toValue(value) {
  if (value === null) return { type: "null" };
  if (typeof value === "bigint") return { type: "integer", value: String(value) };
  if (typeof value === "object")
    return { type: "blob", base64: Buffer.from(value).toString("base64") };
  return { type: typeof value === "number" ? "float" : "text", value };
}

function checkStatement(sql) {
  if (REFUSED.some((pattern) => pattern.test(sql))) {
    throw refusal("SQL_PARSE_ERROR", `SQL not allowed statement: ${sql}`);
  }
  const outsideText = sql.replace(/'[^']*'|--.*/g, "").replace(/\bBEGIN\b.*?\bEND\b/is, "");
  if (/;\s*\S/.test(outsideText)) {
    throw refusal("SQL_MANY_STATEMENTS", "SQL string contains more than one statement");
  }
}

/** One connection, from a client's first request until it closes the stream. */
class Stream {
  texts = new Map();

  constructor(db) {
    this.db = db;
  }

  execute({ sql = undefined, sql_id, args = [], want_rows }) {
    const { db } = this;
    const text = sql ?? this.texts.get(sql_id);
    checkStatement(text);
    const result = { cols: [], rows: [], affected_row_count: 0, last_insert_rowid: null };
    if (/^\s*(BEGIN|COMMIT|ROLLBACK)\b/i.test(text)) {
      db.exec(text);
      this.beganAt = Date.now();
      return result;
    }
    if (db.inTransaction && Date.now() - this.beganAt > TRANSACTION_TIME && this.isResumed) {
      db.exec("ROLLBACK");
      throw refusal("TRANSACTION_TIMEOUT", "Transaction timed out");
    }
    const statement = db.prepare(text).safeIntegers(true);
    const values = args.map(fromValue);
    if (!statement.reader) return { ...result, affected_row_count: statement.run(values).changes };
    const rows = statement.raw(true).all(values);
    const cols = statement.columns().map(({ name }) => ({ name, decltype: null }));
    return {
      ...result,
      cols,
      rows: want_rows === false ? [] : rows.map((row) => row.map(toValue)),
    };
  }

  batch({ steps }) {
    const [step_results, step_errors] = [[], []];
    const holds = (condition) =>
      ({
        ok: () => step_results[condition.step] !== null,
        error: () => step_errors[condition.step] !== null,
        not: () => !holds(condition.cond),
        and: () => condition.conds.every(holds),
        or: () => condition.conds.some(holds),
      })[condition.type]();
    let bytes = 0;
    for (const { condition, stmt } of steps) {
      let [result, error] = [null, null];
      try {
        if (!condition || holds(condition)) result = this.execute(stmt);
      } catch (thrown) {
        error = toError(thrown);
      }
      bytes += Buffer.byteLength(JSON.stringify(result));
      if (bytes > MAX_REPLY_BYTES) throw refusal("RESPONSE_TOO_LARGE", "Response is too large");
      step_results.push(result);
      step_errors.push(error);
    }
    return { step_results, step_errors };
  }

  answer({ type, ...request }) {
    if (type === "execute") return { type, result: this.execute(request.stmt) };
    if (type === "batch") return { type, result: this.batch(request.batch) };
    if (type === "store_sql") this.texts.set(request.sql_id, request.sql);
    else if (type === "close_sql") this.texts.delete(request.sql_id);
    else if (type === "close") this.isClosed = true;
    else throw refusal("PROTO_ERROR", `This server does not take ${type} requests`);
    return { type };
  }
}

/** Serves a database in `folder` under each path, such as `${url}/first/`. */
export async function startHrana(folder) {
  const authToken = `token.${crypto.randomUUID()}`;
  const [streams, idle] = [new Map(), new Map()];
  const connect = (name) => {
    const db = idle.get(name)?.pop() ?? new Database(join(folder, `${name}.db`), { timeout: 0 });
    if (!idle.has(name)) db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = off");
    idle.set(name, idle.get(name) ?? []);
    return db;
  };

  const closeIdle = () => {
    for (const dbs of idle.values()) for (const db of dbs.splice(0)) db.close();
  };

  const server = await serveHttp(({ method, url, headers }, text) => {
    const name = /^\/([\w-]+)\/v2\/pipeline$/.exec(url)?.[1];
    if (method !== "POST" || !name) return { status: 404, body: "not found" };
    if (headers.authorization !== `Bearer ${authToken}`) {
      return { status: 401, body: { error: "Unauthorized: `The JWT is invalid`" } };
    }
    const { baton, requests } = JSON.parse(text);
    const stream = baton ? streams.get(baton) : new Stream(connect(name));
    if (!stream)
      return { status: 400, body: { message: "Stream expired", code: "STREAM_EXPIRED" } };
    stream.isResumed = streams.delete(baton);
    const results = requests.map((request) => {
      try {
        return { type: "ok", response: stream.answer(request) };
      } catch (error) {
        return { type: "error", error: toError(error) };
      }
    });
    const next = stream.isClosed ? null : crypto.randomUUID();
    if (next) streams.set(next, stream);
    else {
      if (stream.db.inTransaction) stream.db.exec("ROLLBACK");
      idle.get(name).push(stream.db);
    }
    return { status: 200, body: { baton: next, base_url: null, results } };
  });

  return {
    wire: server.wire,
    closeIdle,
    newDatabase: () => ({
      url: `http://127.0.0.1:${server.port}/${crypto.randomUUID()}/`,
      authToken,
    }),
    async close() {
      await server.close();
      closeIdle();
    },
  };
}
