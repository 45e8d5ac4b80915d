import { expect, it } from "vitest";
import { BoundedSink } from "../../../src/base/log/bounded-sink.js";
import { fakeClock } from "../../support/fake-clock.js";

const MIB = 2 ** 20;
const LINE = "x".repeat(1024);

function blocked() {
  const [clock, reports] = [fakeClock(), [] as number[]];
  const pipe = {
    waiting: 0,
    write: (line: string) => void (pipe.waiting += line.length),
    backlog: () => pipe.waiting,
    close: () => new Promise<void>(() => {}),
  };
  const sink = new BoundedSink(pipe, clock, (dropped) => reports.push(dropped));
  const flood = (isError: boolean) => {
    for (let count = 0; count < 10_000; count++) sink.write(LINE, isError);
  };
  return { clock, reports, pipe, sink, flood };
}

it("keeps 4 MiB of lines for a blocked reader, and 1 MiB more of errors", () => {
  const { pipe, flood } = blocked();
  flood(false);
  expect(pipe.waiting).toBe(4 * MIB);
  flood(true);
  expect(pipe.waiting).toBe(5 * MIB);
});

it("says once how many lines it dropped, when the reader is back", async () => {
  const { clock, reports, pipe, flood } = blocked();
  flood(false);
  await clock.advance(5000);
  expect(reports).toEqual([]);
  pipe.waiting = 0;
  await clock.advance(5000);
  expect(reports).toEqual([10_000 - 4096]);
});

it("gives up closing while the reader stays blocked", async () => {
  const { clock, sink } = blocked();
  const closing = sink.close();
  await clock.advance(3000);
  expect(await closing).toBe(false);
});
