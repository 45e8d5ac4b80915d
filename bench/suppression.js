// What a look-up in the suppression list costs, with a thousand entries and with a million.
//   node bench/suppression.js
import { join } from "node:path";
import { openStore } from "../dist/store/open.js";
import { median, timed } from "./support/figures.js";
import { inScratch } from "./support/relay.js";

const SIZES = [1000, 1_000_000];
const ROUNDS = 15;
const LOOK_UPS = 400;

const addressOf = (number) => `reader${String(number).padStart(7, "0")}@example.net`;

/** It lists the even numbers, so that half of all look-ups miss, all over the list. */
async function fill(store, size) {
  const rest = { reason: "bounce", source: "import", detail: "550 5.1.1 User unknown" };
  for (let start = 0; start < size; start += 1000) {
    const numbers = Array.from({ length: 1000 }, (_, index) => 2 * (start + index));
    await store.suppressions.add(
      numbers.map((number) => ({ address: addressOf(number), ...rest })),
    );
  }
}

async function lookUp(store, size) {
  for (let count = 0; count < LOOK_UPS; count++) {
    const number = Math.floor(Math.random() * 2 * size);
    const [entry] = await store.suppressions.find([addressOf(number)], "news");
    if (Boolean(entry) !== (number % 2 === 0)) throw new Error(`Wrong answer for ${number}`);
  }
}

await inScratch(async (folder) => {
  const lists = [];
  try {
    for (const size of SIZES) {
      const store = await openStore({ engine: "sqlite", file: join(folder, `${size}.db`) });
      lists.push({ size, store, times: [] });
      await fill(store, size);
    }
    // By turns, so that a busy moment falls on both.
    for (let round = 0; round < ROUNDS; round++) {
      for (const { size, store, times } of lists)
        times.push(await timed(() => lookUp(store, size)));
    }
    for (const { size, times } of lists) {
      const micros = (1000 * median(times)) / LOOK_UPS;
      console.log(`${size.toLocaleString("en")} entries: ${micros.toFixed(0)} µs a look-up`);
    }
  } finally {
    for (const { store } of lists) await store.close();
  }
});
