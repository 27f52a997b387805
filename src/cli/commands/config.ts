import type { Command } from "commander";
import type { Session } from "../session.ts";
import { NAMES, SETTINGS } from "../settings/known.ts";
import { checkProfiles } from "../settings/layers.ts";
import { locationOf } from "../settings/secrets.ts";
import { table } from "../terminal/table.ts";
import { toned } from "../terminal/terminal.ts";

export function addConfig(program: Command, session: Session): void {
  program
    .command("config")
    .description("check the settings, and show where each comes from")
    .command("validate")
    .description(
      "check the settings, every profile and the jobs module, without connecting to anything",
    )
    .argument("[file]", "the same as --config")
    .action((config?: string) => validate(session, config));
}

async function validate(session: Session, config: string | undefined): Promise<void> {
  const { terminal } = session;
  const settings = await session.settings({ config });
  const { file, profile, module, url, token, withheld } = settings;
  if (file) checkProfiles(file);
  const { checkSetup } = await import("../database.ts");
  const jobs = await checkSetup(settings, terminal);
  const entries = NAMES.flatMap((name) => {
    const { value, from } = settings[name] ?? {};
    const shown = SETTINGS[name].isSecret
      ? "***"
      : name === "store" || name === "fallback"
        ? locationOf({ ...settings, store: settings[name], schema: undefined })
        : value;
    return from ? [{ name, value: shown as string, from }] : [];
  });
  const report = {
    valid: true,
    file: file?.path ?? null,
    profile: profile ?? null,
    settings: Object.fromEntries(entries.map(({ name, ...rest }) => [name, rest])),
    jobs,
  };
  terminal.show(report, [
    ...table(
      ["SETTING", "VALUE", "FROM"],
      entries.map(({ name, value, from }) => [name, value, toned("dim", from)]),
    ),
    "",
    ...(module ? [`${module.value} defines: ${jobs.join(", ")}`] : []),
    toned(
      "good",
      file
        ? `The settings and ${file.path} are valid.`
        : "The settings are valid. There is no millrace.toml here.",
    ),
  ]);
  if (url && !token)
    terminal.warn(
      `No token is set for ${url.value}.${withheld.token ? ` The one in ${withheld.token} is for another URL.` : ""}`,
    );
}
