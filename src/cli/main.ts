#!/usr/bin/env node
import process from "node:process";
import { run } from "./program.ts";

// Exit explicitly: a jobs module's open connections could keep the event loop alive.
process.exit(await run(process.argv.slice(2)));
