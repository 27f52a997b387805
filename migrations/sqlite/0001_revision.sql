CREATE TABLE `millrace_subscriptions` (
	`queue` text NOT NULL,
	`topic` text NOT NULL,
	`job_queue` text NOT NULL,
	`job_name` text NOT NULL,
	`status` text NOT NULL,
	`created_at` integer NOT NULL,
	`changed_at` integer NOT NULL,
	PRIMARY KEY(`queue`, `topic`, `job_queue`, `job_name`)
) WITHOUT ROWID;
--> statement-breakpoint
ALTER TABLE `millrace_gates` ADD `declared_at` text DEFAULT '{}' NOT NULL;--> statement-breakpoint
CREATE TABLE `millrace_exact_counts` (
	`id` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
INSERT INTO `millrace_exact_counts` (`id`) VALUES (1);
--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `uncounted_losses` integer;--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `shared_losses` integer;--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `counted_lease` text;--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `needed_lease` integer;--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `timings` text;--> statement-breakpoint
ALTER TABLE `millrace_queues` ADD `counted_through` text;--> statement-breakpoint
CREATE TRIGGER `millrace_queues_count_afresh`
AFTER UPDATE OF `scheduled`, `ready`, `running`, `waiting`, `succeeded`, `dead`, `cancelled`, `swept_at` ON `millrace_queues`
WHEN new.`counted_through` IS NOT NULL
BEGIN
	UPDATE `millrace_queues` SET `counted_through` = NULL,
		`scheduled` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'scheduled'),
		`ready` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_ready` WHERE `queue` = new.`name` AND `state` = 'ready'),
		`running` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'running'),
		`waiting` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'waiting'),
		`succeeded` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'succeeded'),
		`dead` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'dead'),
		`cancelled` = (SELECT count(*) FROM `millrace_jobs` INDEXED BY `millrace_jobs_due` WHERE `due_at` IS NOT NULL AND `queue` = new.`name` AND `state` = 'cancelled')
	WHERE `name` = new.`name`;
END;
--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `tags` text;--> statement-breakpoint
CREATE TABLE `millrace_tags` (
	`tag` text NOT NULL,
	`job_id` text NOT NULL,
	PRIMARY KEY(`tag`, `job_id`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TRIGGER `millrace_jobs_delete_tags` AFTER DELETE ON `millrace_jobs`
WHEN old.`tags` IS NOT NULL
BEGIN
	DELETE FROM `millrace_tags` WHERE `tag` IN (SELECT value FROM json_each(old.`tags`)) AND `job_id` = old.`id`;
END;
--> statement-breakpoint
CREATE TRIGGER `millrace_jobs_replace_tags` AFTER UPDATE OF `tags` ON `millrace_jobs`
WHEN old.`tags` IS NOT new.`tags`
BEGIN
	DELETE FROM `millrace_tags` WHERE `tag` IN (SELECT value FROM json_each(old.`tags`)) AND `job_id` = old.`id`;
	INSERT INTO `millrace_tags` (`tag`, `job_id`) SELECT value, new.`id` FROM json_each(new.`tags`);
END;
--> statement-breakpoint
CREATE TABLE `millrace_receipts` (
	`queue` text NOT NULL,
	`label` text NOT NULL,
	`last_name` text NOT NULL,
	`expires_at` integer NOT NULL,
	`answers` text NOT NULL,
	PRIMARY KEY(`queue`, `label`, `last_name`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_pieces` (
	`stream` text NOT NULL,
	`last` integer NOT NULL,
	`after` integer NOT NULL,
	`expires_at` integer,
	`token` text NOT NULL,
	`marks` text,
	`body` text NOT NULL,
	PRIMARY KEY(`stream`, `last`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_pieces_token` ON `millrace_pieces` (`token`,`stream`) WHERE expires_at IS NOT NULL;--> statement-breakpoint
CREATE INDEX `millrace_pieces_age` ON `millrace_pieces` (`expires_at`) WHERE expires_at IS NOT NULL;--> statement-breakpoint
ALTER TABLE `millrace_jobs` ADD `has_streams` integer;--> statement-breakpoint
CREATE TRIGGER `millrace_jobs_delete_streams` AFTER DELETE ON `millrace_jobs`
WHEN old.`has_streams` IS NOT NULL
BEGIN
	DELETE FROM `millrace_pieces` WHERE `stream` BETWEEN old.`id` AND old.`id` || ' logs';
END;
--> statement-breakpoint
CREATE TABLE `millrace_queue_values` (
	`name` text NOT NULL,
	`queue` text NOT NULL,
	`expires_at` integer,
	`value` text NOT NULL,
	PRIMARY KEY(`name`, `queue`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `millrace_queue_values_age` ON `millrace_queue_values` (`expires_at`) WHERE expires_at IS NOT NULL;--> statement-breakpoint
CREATE TABLE `millrace_revisions` (
	`revision` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
INSERT INTO `millrace_revisions` (`revision`) VALUES (1);
