// Written by scripts/embed-migrations.ts. Do not edit.
export const MIGRATIONS: readonly string[][] = [
  [
    "CREATE TABLE `millrace_entries` (\n\t`job_id` text NOT NULL,\n\t`name` text NOT NULL,\n\t`at` integer NOT NULL,\n\t`body` text NOT NULL,\n\tPRIMARY KEY(`job_id`, `name`)\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_gates` (\n\t`queue` text PRIMARY KEY NOT NULL,\n\t`is_paused` integer DEFAULT 0 NOT NULL,\n\t`declared` text DEFAULT '{}' NOT NULL,\n\t`overrides` text DEFAULT '{}' NOT NULL,\n\t`job_features` integer DEFAULT 0 NOT NULL,\n\t`turn` integer DEFAULT 0 NOT NULL,\n\t`keyless_turn` integer DEFAULT 0 NOT NULL,\n\t`allowance` integer DEFAULT 0 NOT NULL,\n\t`has_served` integer DEFAULT 0 NOT NULL,\n\t`job_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.limit')) STORED,\n\t`per_key` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.perKey')) STORED,\n\t`rate_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.rate.limit')) STORED,\n\t`rate_per` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.rate.per')) STORED,\n\t`key_rate_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.ratePerKey.limit')) STORED,\n\t`key_rate_per` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.ratePerKey.per')) STORED,\n\t`features` integer GENERATED ALWAYS AS (job_features + 8 * (rate_limit NOTNULL) + 16 * (key_rate_limit NOTNULL) + 32 * (is_paused OR declared <> '{}' OR overrides <> '{}')) STORED\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_history` (\n\t`queue` text NOT NULL,\n\t`at` integer NOT NULL,\n\t`tally` text NOT NULL,\n\tPRIMARY KEY(`queue`, `at`)\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_jobs` (\n\t`id` text PRIMARY KEY NOT NULL,\n\t`queue` text NOT NULL,\n\t`state` text NOT NULL,\n\t`priority` integer NOT NULL,\n\t`run_at` integer NOT NULL,\n\t`due_at` integer,\n\t`lease` text,\n\t`change_token` text,\n\t`attempts` integer DEFAULT 0 NOT NULL,\n\t`lost_leases` integer DEFAULT 0 NOT NULL,\n\t`weight` integer NOT NULL,\n\t`keep_for` integer,\n\t`enqueued_at` integer NOT NULL,\n\t`started_at` integer,\n\t`finished_at` integer,\n\t`expires_at` integer,\n\t`name` text NOT NULL,\n\t`limit_key` text DEFAULT '' NOT NULL,\n\t`unique_key` text,\n\t`idempotency_key` text,\n\t`meta` text,\n\t`input` text,\n\t`result` text,\n\t`progress` text,\n\t`errors` text,\n\t`parent` text,\n\t`revivals` integer,\n\t`mail` integer,\n\t`awaits` integer,\n\t`woken_at` integer\n) WITHOUT ROWID;",
    "CREATE INDEX `millrace_jobs_ready` ON `millrace_jobs` (`queue`,`limit_key`,`priority`,`run_at`,`id`,`weight`) WHERE state = 'ready';",
    "CREATE INDEX `millrace_jobs_due` ON `millrace_jobs` (`queue`,`state`,`due_at`,`lease`) WHERE due_at IS NOT NULL;",
    "CREATE UNIQUE INDEX `millrace_jobs_idempotency` ON `millrace_jobs` (`queue`,`name`,`idempotency_key`) WHERE idempotency_key IS NOT NULL;",
    "CREATE UNIQUE INDEX `millrace_jobs_unique` ON `millrace_jobs` (`queue`,`name`,`unique_key`) WHERE unique_key IS NOT NULL AND finished_at IS NULL;",
    "CREATE INDEX `millrace_jobs_begun` ON `millrace_jobs` (`queue`,`limit_key`,`state`) WHERE limit_key <> '' AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running');",
    "CREATE TABLE `millrace_keys` (\n\t`queue` text NOT NULL,\n\t`limit_key` text NOT NULL,\n\t`priority` integer NOT NULL,\n\t`turn` integer NOT NULL,\n\t`opens_at` integer,\n\tPRIMARY KEY(`queue`, `limit_key`)\n) WITHOUT ROWID;",
    "CREATE INDEX `millrace_keys_line` ON `millrace_keys` (`queue`,`opens_at`,`priority`,`turn`,`limit_key`);",
    "CREATE TABLE `millrace_large_values` (\n\t`job_id` text NOT NULL,\n\t`role` text NOT NULL,\n\t`value` text NOT NULL,\n\tPRIMARY KEY(`job_id`, `role`)\n);",
    "CREATE TABLE `millrace_migrations` (\n\t`version` integer PRIMARY KEY NOT NULL\n);",
    "CREATE TABLE `millrace_outbox` (\n\t`queue` text NOT NULL,\n\t`id` text NOT NULL,\n\t`body` text NOT NULL,\n\tPRIMARY KEY(`queue`, `id`)\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_queues` (\n\t`name` text PRIMARY KEY NOT NULL,\n\t`scheduled` integer DEFAULT 0 NOT NULL,\n\t`ready` integer DEFAULT 0 NOT NULL,\n\t`running` integer DEFAULT 0 NOT NULL,\n\t`waiting` integer DEFAULT 0 NOT NULL,\n\t`succeeded` integer DEFAULT 0 NOT NULL,\n\t`dead` integer DEFAULT 0 NOT NULL,\n\t`cancelled` integer DEFAULT 0 NOT NULL,\n\t`recent_at` integer DEFAULT 0 NOT NULL,\n\t`claimed_at` integer,\n\t`swept_at` integer,\n\t`recent` text DEFAULT '{}' NOT NULL,\n\t`totals` text DEFAULT '{}' NOT NULL,\n\t`consumers` text DEFAULT '[]' NOT NULL\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_schedules` (\n\t`name` text NOT NULL,\n\t`queue` text NOT NULL,\n\t`revision` text NOT NULL,\n\t`due_at` integer,\n\t`is_declared` integer NOT NULL,\n\t`state` text NOT NULL,\n\tPRIMARY KEY(`name`, `queue`)\n) WITHOUT ROWID;",
    "CREATE INDEX `millrace_schedules_due` ON `millrace_schedules` (`queue`,`due_at`);",
    "CREATE INDEX `millrace_schedules_declared` ON `millrace_schedules` (`name`) WHERE is_declared = 1;",
    "CREATE TABLE `millrace_starts` (\n\t`queue` text NOT NULL,\n\t`limit_key` text NOT NULL,\n\t`at` integer NOT NULL,\n\t`jobs` integer NOT NULL,\n\t`total` integer NOT NULL,\n\tPRIMARY KEY(`queue`, `limit_key`, `at`)\n) WITHOUT ROWID;",
    "CREATE INDEX `millrace_starts_age` ON `millrace_starts` (`queue`,`at`) WHERE limit_key <> '';",
    "CREATE TRIGGER `millrace_jobs_delete_belongings` AFTER DELETE ON `millrace_jobs`\nWHEN old.`input` = '' OR old.`result` = '' OR old.`revivals` IS NOT NULL\nBEGIN\n\tDELETE FROM `millrace_large_values` WHERE `job_id` = old.`id`;\n\tDELETE FROM `millrace_entries` WHERE `job_id` = old.`id`;\nEND;",
    "CREATE TRIGGER `millrace_queues_file_minute` AFTER UPDATE OF `recent_at` ON `millrace_queues`\nWHEN new.`recent_at` > old.`recent_at` AND old.`recent` <> '{}'\nBEGIN\n\tINSERT INTO `millrace_history` VALUES (old.`name`, old.`recent_at`, old.`recent`) ON CONFLICT DO NOTHING;\nEND;",
    "INSERT INTO `millrace_migrations` (`version`) VALUES (1);"
  ],
  [
    "CREATE TABLE `millrace_subscriptions` (\n\t`queue` text NOT NULL,\n\t`topic` text NOT NULL,\n\t`job_queue` text NOT NULL,\n\t`job_name` text NOT NULL,\n\t`status` text NOT NULL,\n\t`created_at` integer NOT NULL,\n\t`changed_at` integer NOT NULL,\n\tPRIMARY KEY(`queue`, `topic`, `job_queue`, `job_name`)\n) WITHOUT ROWID;",
    "ALTER TABLE `millrace_gates` ADD `declared_at` text DEFAULT '{}' NOT NULL;",
    "CREATE TABLE `millrace_exact_counts` (\n\t`id` integer PRIMARY KEY NOT NULL\n);",
    "INSERT INTO `millrace_exact_counts` (`id`) VALUES (1);",
    "ALTER TABLE `millrace_jobs` ADD `uncounted_losses` integer;",
    "ALTER TABLE `millrace_jobs` ADD `shared_losses` integer;",
    "ALTER TABLE `millrace_jobs` ADD `counted_lease` text;",
    "ALTER TABLE `millrace_jobs` ADD `needed_lease` integer;",
    "CREATE TABLE `millrace_receipts` (\n\t`queue` text NOT NULL,\n\t`label` text NOT NULL,\n\t`last_name` text NOT NULL,\n\t`expires_at` integer NOT NULL,\n\t`answers` text NOT NULL,\n\tPRIMARY KEY(`queue`, `label`, `last_name`)\n) WITHOUT ROWID;",
    "CREATE TABLE `millrace_revisions` (\n\t`revision` integer PRIMARY KEY NOT NULL\n);",
    "INSERT INTO `millrace_revisions` (`revision`) VALUES (1);"
  ]
];
