// node first-job.mjs <contender> [database]: prints how long the imports took, and when a job was stored.
// It is JavaScript, since Node would load a compiler for TypeScript.
const [name, url] = process.argv.slice(2);

const millrace = (store) => ({
  imports: ["millrace", `millrace/${store}`],
  async enqueue({ createMillrace, defineJob }, stores) {
    const job = defineJob({ name: "noop", run() {} });
    await createMillrace({ store: stores[store](url), jobs: [job] }).enqueue(job, { n: 1 });
  },
});

const CONTENDERS = {
  postgres: millrace("postgres"),
  sqlite: millrace("sqlite"),
  neon: millrace("neon"),
  turso: millrace("turso"),
  "graphile-worker": {
    imports: ["graphile-worker"],
    async enqueue({ makeWorkerUtils }) {
      await (await makeWorkerUtils({ connectionString: url })).addJob("noop", { n: 1 });
    },
  },
  plainjob: {
    imports: ["plainjob", "better-sqlite3"],
    enqueue({ better, defineQueue }, { default: Database }) {
      const database = new Database(url);
      const queue = defineQueue({ connection: better(database) });
      database.pragma("synchronous = full");
      queue.add("noop", { n: 1 });
    },
  },
};

const { imports, enqueue } = CONTENDERS[name];
const started = performance.now();
const modules = await Promise.all(imports.map((id) => import(id)));
const imported = performance.now() - started;
if (url) await enqueue(...modules);
const stored = url && performance.now();
process.stdout.write(JSON.stringify({ imported, stored }), () => process.exit(0));
