import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { listRows, sabotage, settle } from "./aftermath.ts";
import { Audit, type Remains } from "./audit.ts";
import { Deploy } from "./deploy.ts";
import { auditDeploy } from "./deploy-audit.ts";
import { Ledger } from "./ledger.ts";
import { followAliases, longOutage } from "./outage.ts";
import type { Plan } from "./plan.ts";
import { type OpenSite, Scene } from "./scene.ts";
import { type Strikes, storm } from "./storm.ts";

export interface Trial {
  ledger: Ledger;
  strikes: Strikes;
  remains: Remains;
  seconds: number;
}

/** The whole run on one store. */
export async function runTrial(open: OpenSite, plan: Plan, ledgerPath: string): Promise<Trial> {
  const startedAt = Date.now();
  const folder = mkdtempSync(join(tmpdir(), "site-"));
  const ledger = new Ledger(ledgerPath);
  const scene = new Scene(
    await open({ folder, ledger: ledger.fd, lease: plan.lease, hasFallback: plan.hasFallback }),
    ledger,
    plan,
  );
  try {
    const deploy = new Deploy(scene);
    const strikes = await (plan.outage ? longOutage(scene, plan.outage) : storm(scene, deploy));
    if (deploy.endedAt > 0) await deploy.stopSchedule();
    const crashed = await settle(scene);
    if (plan.sabotage) await sabotage(scene);
    const [rows, writes] = [await listRows(scene), await scene.insist("writes")];
    const remains = {
      rows,
      writes,
      crashed,
      stats: await scene.insist("stats"),
      hadFallback: plan.hasFallback,
    };
    ledger.catchUp();
    if (plan.hasFallback) await followAliases(scene, new Set(rows.map(({ id }) => id)));
    new Audit(ledger, remains).run();
    if (!plan.outage) auditDeploy(deploy, rows, ledger.findings);
    const hits = [...strikes.values()].reduce((sum, { hit }) => sum + hit, 0);
    if (hits < plan.faults) ledger.findings.add("Too few faults hit", `${hits} of ${plan.faults}`);
    return { ledger, strikes, remains, seconds: Math.round((Date.now() - startedAt) / 1000) };
  } finally {
    await Promise.all(scene.members.map((member) => member.kill()));
    await scene.site.close?.();
    ledger.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
