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
CREATE TABLE `millrace_receipts` (
	`queue` text NOT NULL,
	`label` text NOT NULL,
	`last_name` text NOT NULL,
	`expires_at` integer NOT NULL,
	`answers` text NOT NULL,
	PRIMARY KEY(`queue`, `label`, `last_name`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `millrace_revisions` (
	`revision` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
INSERT INTO `millrace_revisions` (`revision`) VALUES (1);
