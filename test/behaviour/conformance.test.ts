import { storeConformance } from "millrace/testing";
import { test } from "vitest";
import { newDatabase } from "#store";

for (const { name, run } of storeConformance((clock) => newDatabase()(clock))) test(name, run);
