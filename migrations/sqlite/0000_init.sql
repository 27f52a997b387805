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
	`name` text NOT NULL,
	`idempotency_key` text,
	`meta` text,
	`input` text,
	`result` text,
	`progress` text,
	`errors` text
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_jobs_ready` ON `millrace_jobs` (`queue`,`priority`,`run_at`,`id`,`weight`) WHERE state = 'ready';--> statement-breakpoint
CREATE INDEX `millrace_jobs_due` ON `millrace_jobs` (`queue`,`state`,`due_at`,`lease`) WHERE due_at IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX `millrace_jobs_idempotency` ON `millrace_jobs` (`queue`,`name`,`idempotency_key`) WHERE idempotency_key IS NOT NULL;--> statement-breakpoint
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
CREATE TABLE `millrace_queues` (
	`name` text PRIMARY KEY NOT NULL,
	`scheduled` integer DEFAULT 0 NOT NULL,
	`ready` integer DEFAULT 0 NOT NULL,
	`running` integer DEFAULT 0 NOT NULL,
	`waiting` integer DEFAULT 0 NOT NULL,
	`succeeded` integer DEFAULT 0 NOT NULL,
	`dead` integer DEFAULT 0 NOT NULL,
	`cancelled` integer DEFAULT 0 NOT NULL
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TRIGGER `millrace_jobs_delete_large_values` AFTER DELETE ON `millrace_jobs`
WHEN old.`input` = '' OR old.`result` = ''
BEGIN
	DELETE FROM `millrace_large_values` WHERE `job_id` = old.`id`;
END;
--> statement-breakpoint
INSERT INTO `millrace_migrations` (`version`) VALUES (1);
