import { defineConfig } from "vitest/config";

/** These replace modules, so they cannot share a process with other files. */
const MOCKING = ["test/submission/submission-service.test.ts", "test/submission/logins.test.ts"];

export default defineConfig({
  test: {
    // These bound a hang. No test passes or fails by how fast the machine is.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 20 } },
    maxWorkers: Number(process.env.TEST_WORKERS ?? 3),
    restoreMocks: true,
    unstubEnvs: true,
    // A test trusts only the authorities that it makes, and each process starts sooner without more.
    env: { NODE_EXTRA_CA_CERTS: "" },
    projects: [
      {
        extends: true,
        // Loading the relay afresh for each file would take longer than most of the tests.
        test: { name: "shared", include: ["test/**/*.test.ts"], exclude: MOCKING, isolate: false },
      },
      { extends: true, test: { name: "isolated", include: MOCKING } },
    ],
  },
});
