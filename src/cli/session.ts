// The state of one CLI invocation, shared by every command.
import process from "node:process";
import { hideSecrets } from "../../adapters/shared/secrets.ts";
import { isMillraceError, messageOf } from "../core/errors.ts";
import type { Millrace } from "../mill-types.ts";
import { type ApiClient, remoteApi } from "./api.ts";
import type { OpenOptions } from "./database.ts";
import { CliError, EXIT, usageError } from "./failure.ts";
import { type CliSettings, type Flags, loadSettings } from "./settings/layers.ts";
import { secretsOf } from "./settings/secrets.ts";
import { ask, canAsk } from "./terminal/ask.ts";
import { Terminal } from "./terminal/terminal.ts";

interface GlobalFlags extends Flags {
  json?: true;
  yes?: true;
}

/** What a command works with: its settings, its terminal, and the queue that it was pointed at. */
export class Session {
  readonly flags: () => GlobalFlags;
  readonly terminal = new Terminal(() => this.flags().json === true);
  exitCode = 0;
  #settings: CliSettings | undefined;
  #mill: Millrace | undefined;

  constructor(flags: () => GlobalFlags) {
    this.flags = flags;
  }

  /**
   * Loads the settings once. `own` holds the command's own flags, and applies only on the first
   * call.
   */
  async settings(own: Flags = {}): Promise<CliSettings> {
    if (this.#settings) return this.#settings;
    const given = Object.entries(own).filter(([, value]) => value !== undefined);
    this.#settings = await loadSettings(
      { ...this.flags(), ...Object.fromEntries(given) },
      process.env,
    );
    if (this.#settings.targetWarning) this.terminal.warn(this.#settings.targetWarning);
    return this.#settings;
  }

  /** The REST API: the service's, or one in this process over the database. */
  async api(options: OpenOptions = {}): Promise<ApiClient> {
    const settings = await this.settings();
    if (settings.url) return remoteApi(settings);
    const [{ localApi }, mill] = await Promise.all([import("./local-api.ts"), this.mill(options)]);
    return localApi(mill, settings);
  }

  async mill(options: OpenOptions): Promise<Millrace> {
    const { openMill } = await import("./database.ts");
    this.#mill = await openMill(await this.settings(), this.terminal, options);
    return this.#mill;
  }

  /**
   * Call after suggesting commands: pasted without the same flags, they would act on another
   * database.
   */
  remindOfTarget(): void {
    const flags = this.flags();
    const names = ["url", "token", "store", "fallback", "schema", "profile", "config"] as const;
    const given = names.filter((name) => flags[name] !== undefined).map((name) => `--${name}`);
    if (given.length > 0)
      this.terminal.aside(`Give those commands the same ${given.join(" and ")}.`);
  }

  /** Throws unless the user agrees, now or with --yes. */
  async confirm(action: string): Promise<void> {
    if (this.flags().yes) return;
    if (!canAsk()) throw usageError(`This would ${action}. To go ahead, add --yes.`);
    if (await ask(`This will ${action}. Go ahead?`)) return;
    throw new CliError("declined", "Nothing was changed.");
  }

  /** Reports an error and sets the exit code. The command may go on. */
  fail(error: unknown): void {
    const secrets = secretsOf(this.flags(), this.#settings);
    const hidden = (text: string): string => hideSecrets(text, secrets);
    const isKnown = error instanceof CliError || isMillraceError(error);
    const hint = isKnown
      ? ""
      : " This was not expected. MILLRACE_DEBUG=1 shows where it came from.";
    this.terminal.error(isKnown ? error.code : "internal", hidden(messageOf(error)) + hint);
    if (process.env.MILLRACE_DEBUG && error instanceof Error) {
      for (const line of hidden(error.stack ?? "").split("\n")) this.terminal.note(line);
    }
    this.exitCode = exitCodeOf(error);
  }

  /**
   * Runs `action` on each item. Reports an error about one item, such as a wrong id, and continues;
   * stops at any other error.
   */
  async each<Item, Result>(
    items: readonly Item[],
    action: (item: Item) => Promise<Result>,
  ): Promise<Result[]> {
    const results: Result[] = [];
    for (const item of items) {
      try {
        results.push(await action(item));
      } catch (error) {
        this.fail(error);
        if (!ABOUT_ONE_ITEM.includes((error as CliError | undefined)?.code ?? "")) break;
      }
    }
    return results;
  }

  async end(): Promise<number> {
    await this.#mill?.close().catch((error: unknown) => this.fail(error));
    const fault = await this.terminal.flush();
    if (!fault) return this.exitCode;
    this.fail(fault);
    await this.terminal.flush();
    return this.exitCode;
  }
}

const ABOUT_ONE_ITEM = ["job_not_found", "wrong_state", "forbidden", "invalid_option"];

function exitCodeOf(error: unknown): number {
  if (error instanceof CliError) return error.exitCode;
  return isMillraceError(error, "invalid_option") ? EXIT.usage : EXIT.failed;
}
