import type { Settings } from "../contenders/contender.ts";
import { hasRedis, postgresServer, redisServer } from "../support/databases.ts";
import { type Runner, race } from "../support/race.ts";
import { atLeast, atMost, type Suite } from "../support/report.ts";

type Tuning = Record<"graphile" | "boss" | "bullRedis" | "bullPostgres", Settings>;

// The best found for each peer. `chunk` and `parallel` are for enqueueing; see `inChunks`.
const ON_LOOPBACK: Tuning = {
  graphile: { concurrentJobs: 100, localQueue: 2000, chunk: 2500, parallel: 2 },
  boss: { batchSize: 2000, localConcurrency: 2, chunk: 2500, parallel: 2 },
  bullRedis: { concurrency: 200, chunk: 1000, parallel: 4 },
  bullPostgres: { concurrency: 50, chunk: 1000, parallel: 2 },
};
const AT_A_DISTANCE: Tuning = {
  graphile: { concurrentJobs: 100, localQueue: 5000, chunk: 2500, parallel: 4 },
  boss: { batchSize: 2500, localConcurrency: 3, chunk: 5000, parallel: 3 },
  bullRedis: { concurrency: 200, chunk: 1000, parallel: 4 },
  bullPostgres: { concurrency: 50, chunk: 1000, parallel: 2 },
};

export const postgres: Suite = async (plan) => {
  await using server = await postgresServer();
  const withRedis = hasRedis();
  if (!withRedis) console.log("\nBullMQ on Redis is left out: install redis-server to include it.");
  const { create: database } = server;
  const runners = (tuning: Tuning): Runner[] => {
    const peer = { role: "peer", database } as const;
    const bull = { ...peer, contender: "bullmq" };
    return [
      { label: "Millrace", role: "ours", contender: "millrace", database },
      {
        ...peer,
        label: "Graphile Worker",
        contender: "graphile-worker",
        settings: tuning.graphile,
      },
      { ...peer, label: "pg-boss", contender: "pg-boss", settings: tuning.boss },
      ...(withRedis
        ? [
            {
              ...bull,
              label: "BullMQ on Redis, appendfsync always",
              settings: tuning.bullRedis,
              database: redisServer,
            },
          ]
        : []),
      { ...bull, label: "BullMQ on Postgres", settings: tuning.bullPostgres, maxJobs: 3000 },
      {
        label: "Bare SQL",
        role: "ceiling",
        contender: "bare-postgres",
        settings: { loops: 2 },
        database,
      },
    ];
  };
  const near = await race({ title: "Postgres on loopback" }, runners(ON_LOOPBACK), plan);
  const far = await race({ title: "Postgres 10 ms away", delay: 10 }, runners(AT_A_DISTANCE), plan);
  return [
    atLeast("Postgres drain on loopback, over the fastest peer", near.drain, 1.6),
    atLeast("Postgres drain at 10 ms, over the fastest peer", far.drain, 1.5),
    atLeast("Postgres bulk enqueue on loopback, over the fastest peer", near.enqueue, 1.6),
    atMost("Postgres store calls per job", Math.max(near.callsPerJob, far.callsPerJob), 0.01),
  ];
};
