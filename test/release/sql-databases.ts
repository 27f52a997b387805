// New SQL databases. Each is a function that starts one more program on it.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFailed } from "vitest";
import { startNode } from "../support/child.ts";
import { newSchema, postgresUrl } from "../support/postgres.ts";
import { tempDatabase, tempFolder } from "../support/temp.ts";
import { bundle, type Packages } from "./bundle.ts";
import { newTime, remoteProgram } from "./remote.ts";

export const SQL_DATABASES = {
  SQLite: () => programsOn({ url: tempDatabase() }),
  Postgres: () => programsOn({ url: postgresUrl, schema: newSchema() }),
};

function programsOn(database) {
  const time = newTime();
  // A process for each, as two copies of SQLite in one would not see each other's locks.
  return async (packages: Packages) => {
    const file = join(tempFolder(), "program.mjs");
    writeFileSync(file, await bundle("node", packages));
    const node = startNode([file, JSON.stringify(database)], {
      stdio: ["ignore", "pipe", "pipe", "ipc"],
    });
    // A store call that keeps failing shows as a hang, since the clock stands still. The log says why.
    onTestFailed(() => console.error(node.output));
    const send = async (call) => {
      node.child.send(call);
      const ended = node.exited.then(() => [{ error: `The program ended. ${node.output}` }]);
      const [answer] = await Promise.race([once(node.child, "message"), ended]);
      return answer;
    };
    return remoteProgram(send, time);
  };
}
