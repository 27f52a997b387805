CREATE TABLE `millrace_entries` (
	`job_id` text NOT NULL,
	`name` text NOT NULL,
	`at` integer NOT NULL,
	`body` text NOT NULL,
	PRIMARY KEY(`job_id`, `name`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_gates` (
	`queue` text PRIMARY KEY NOT NULL,
	`is_paused` integer DEFAULT 0 NOT NULL,
	`declared` text DEFAULT '{}' NOT NULL,
	`overrides` text DEFAULT '{}' NOT NULL,
	`job_features` integer DEFAULT 0 NOT NULL,
	`turn` integer DEFAULT 0 NOT NULL,
	`keyless_turn` integer DEFAULT 0 NOT NULL,
	`allowance` integer DEFAULT 0 NOT NULL,
	`has_served` integer DEFAULT 0 NOT NULL,
	`job_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.limit')) STORED,
	`per_key` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.perKey')) STORED,
	`rate_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.rate.limit')) STORED,
	`rate_per` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.rate.per')) STORED,
	`key_rate_limit` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.ratePerKey.limit')) STORED,
	`key_rate_per` integer GENERATED ALWAYS AS (json_extract(json_patch(declared, overrides), '$.ratePerKey.per')) STORED,
	`features` integer GENERATED ALWAYS AS (job_features + 8 * (rate_limit NOTNULL) + 16 * (key_rate_limit NOTNULL) + 32 * (is_paused OR declared <> '{}' OR overrides <> '{}')) STORED
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_history` (
	`queue` text NOT NULL,
	`at` integer NOT NULL,
	`tally` text NOT NULL,
	PRIMARY KEY(`queue`, `at`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_jobs` (
	`id` text PRIMARY KEY NOT NULL,
	`queue` text NOT NULL,
	`state` text NOT NULL,
	`priority` integer NOT NULL,
	`run_at` integer NOT NULL,
	`due_at` integer,
	`lease` text,
	`change_token` text,
	`attempts` integer DEFAULT 0 NOT NULL,
	`lost_leases` integer DEFAULT 0 NOT NULL,
	`weight` integer NOT NULL,
	`keep_for` integer,
	`enqueued_at` integer NOT NULL,
	`started_at` integer,
	`finished_at` integer,
	`expires_at` integer,
	`name` text NOT NULL,
	`limit_key` text DEFAULT '' NOT NULL,
	`unique_key` text,
	`idempotency_key` text,
	`meta` text,
	`input` text,
	`result` text,
	`progress` text,
	`errors` text,
	`parent` text,
	`revivals` integer,
	`mail` integer,
	`awaits` integer,
	`woken_at` integer
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_jobs_ready` ON `millrace_jobs` (`queue`,`limit_key`,`priority`,`run_at`,`id`,`weight`) WHERE state = 'ready';--> statement-breakpoint
CREATE INDEX `millrace_jobs_due` ON `millrace_jobs` (`queue`,`state`,`due_at`,`lease`) WHERE due_at IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX `millrace_jobs_idempotency` ON `millrace_jobs` (`queue`,`name`,`idempotency_key`) WHERE idempotency_key IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX `millrace_jobs_unique` ON `millrace_jobs` (`queue`,`name`,`unique_key`) WHERE unique_key IS NOT NULL AND finished_at IS NULL;--> statement-breakpoint
CREATE INDEX `millrace_jobs_begun` ON `millrace_jobs` (`queue`,`limit_key`,`state`) WHERE limit_key <> '' AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running');--> statement-breakpoint
CREATE TABLE `millrace_keys` (
	`queue` text NOT NULL,
	`limit_key` text NOT NULL,
	`priority` integer NOT NULL,
	`turn` integer NOT NULL,
	`opens_at` integer,
	PRIMARY KEY(`queue`, `limit_key`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_keys_line` ON `millrace_keys` (`queue`,`opens_at`,`priority`,`turn`,`limit_key`);--> statement-breakpoint
CREATE TABLE `millrace_large_values` (
	`job_id` text NOT NULL,
	`role` text NOT NULL,
	`value` text NOT NULL,
	PRIMARY KEY(`job_id`, `role`)
);
--> statement-breakpoint
CREATE TABLE `millrace_migrations` (
	`version` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `millrace_outbox` (
	`queue` text NOT NULL,
	`id` text NOT NULL,
	`body` text NOT NULL,
	PRIMARY KEY(`queue`, `id`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_queues` (
	`name` text PRIMARY KEY NOT NULL,
	`scheduled` integer DEFAULT 0 NOT NULL,
	`ready` integer DEFAULT 0 NOT NULL,
	`running` integer DEFAULT 0 NOT NULL,
	`waiting` integer DEFAULT 0 NOT NULL,
	`succeeded` integer DEFAULT 0 NOT NULL,
	`dead` integer DEFAULT 0 NOT NULL,
	`cancelled` integer DEFAULT 0 NOT NULL,
	`recent_at` integer DEFAULT 0 NOT NULL,
	`claimed_at` integer,
	`swept_at` integer,
	`recent` text DEFAULT '{}' NOT NULL,
	`totals` text DEFAULT '{}' NOT NULL,
	`consumers` text DEFAULT '[]' NOT NULL
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_schedules` (
	`name` text NOT NULL,
	`queue` text NOT NULL,
	`revision` text NOT NULL,
	`due_at` integer,
	`is_declared` integer NOT NULL,
	`state` text NOT NULL,
	PRIMARY KEY(`name`, `queue`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_schedules_due` ON `millrace_schedules` (`queue`,`due_at`);--> statement-breakpoint
CREATE INDEX `millrace_schedules_declared` ON `millrace_schedules` (`name`) WHERE is_declared = 1;--> statement-breakpoint
CREATE TABLE `millrace_starts` (
	`queue` text NOT NULL,
	`limit_key` text NOT NULL,
	`at` integer NOT NULL,
	`jobs` integer NOT NULL,
	`total` integer NOT NULL,
	PRIMARY KEY(`queue`, `limit_key`, `at`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_starts_age` ON `millrace_starts` (`queue`,`at`) WHERE limit_key <> '';
--> statement-breakpoint
CREATE TRIGGER `millrace_jobs_delete_belongings` AFTER DELETE ON `millrace_jobs`
WHEN old.`input` = '' OR old.`result` = '' OR old.`revivals` IS NOT NULL
BEGIN
	DELETE FROM `millrace_large_values` WHERE `job_id` = old.`id`;
	DELETE FROM `millrace_entries` WHERE `job_id` = old.`id`;
END;
--> statement-breakpoint
CREATE TRIGGER `millrace_queues_file_minute` AFTER UPDATE OF `recent_at` ON `millrace_queues`
WHEN new.`recent_at` > old.`recent_at` AND old.`recent` <> '{}'
BEGIN
	INSERT INTO `millrace_history` VALUES (old.`name`, old.`recent_at`, old.`recent`) ON CONFLICT DO NOTHING;
END;
--> statement-breakpoint
INSERT INTO `millrace_migrations` (`version`) VALUES (1);
