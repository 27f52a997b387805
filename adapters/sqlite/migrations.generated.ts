// Written by scripts/embed-migrations.ts. Do not edit.
export const MIGRATIONS: readonly string[][] = [
  [
    "CREATE TABLE `millrace_jobs` (\n\t`id` text PRIMARY KEY NOT NULL,\n\t`queue` text NOT NULL,\n\t`state` text NOT NULL,\n\t`priority` integer NOT NULL,\n\t`run_at` integer NOT NULL,\n\t`due_at` integer,\n\t`lease` text,\n\t`change_token` text,\n\t`attempts` integer DEFAULT 0 NOT NULL,\n\t`lost_leases` integer DEFAULT 0 NOT NULL,\n\t`weight` integer NOT NULL,\n\t`keep_for` integer,\n\t`enqueued_at` integer NOT NULL,\n\t`started_at` integer,\n\t`finished_at` integer,\n\t`name` text NOT NULL,\n\t`idempotency_key` text,\n\t`meta` text,\n\t`input` text,\n\t`result` text,\n\t`progress` text,\n\t`errors` text\n) WITHOUT ROWID;",
    "CREATE INDEX `millrace_jobs_ready` ON `millrace_jobs` (`queue`,`priority`,`run_at`,`id`,`weight`) WHERE state = 'ready';",
    "CREATE INDEX `millrace_jobs_due` ON `millrace_jobs` (`queue`,`state`,`due_at`,`lease`) WHERE due_at IS NOT NULL;",
    "CREATE UNIQUE INDEX `millrace_jobs_idempotency` ON `millrace_jobs` (`queue`,`name`,`idempotency_key`) WHERE idempotency_key IS NOT NULL;",
    "CREATE TABLE `millrace_large_values` (\n\t`job_id` text NOT NULL,\n\t`role` text NOT NULL,\n\t`value` text NOT NULL,\n\tPRIMARY KEY(`job_id`, `role`)\n);",
    "CREATE TABLE `millrace_migrations` (\n\t`version` integer PRIMARY KEY NOT NULL\n);",
    "CREATE TABLE `millrace_queues` (\n\t`name` text PRIMARY KEY NOT NULL,\n\t`scheduled` integer DEFAULT 0 NOT NULL,\n\t`ready` integer DEFAULT 0 NOT NULL,\n\t`running` integer DEFAULT 0 NOT NULL,\n\t`waiting` integer DEFAULT 0 NOT NULL,\n\t`succeeded` integer DEFAULT 0 NOT NULL,\n\t`dead` integer DEFAULT 0 NOT NULL,\n\t`cancelled` integer DEFAULT 0 NOT NULL\n) WITHOUT ROWID;",
    "CREATE TRIGGER `millrace_jobs_delete_large_values` AFTER DELETE ON `millrace_jobs`\nWHEN old.`input` = '' OR old.`result` = ''\nBEGIN\n\tDELETE FROM `millrace_large_values` WHERE `job_id` = old.`id`;\nEND;",
    "INSERT INTO `millrace_migrations` (`version`) VALUES (1);"
  ]
];
