import { prepareAll, type ReloadStep } from "../base/reloading.js";
import type { Settings } from "../config/schema.js";

type Step = (settings: Settings) => ReturnType<ReloadStep>;

/** Collects each part's share of a reload, and applies all of them or none. */
export class Reloader {
  readonly #steps: Step[] = [];
  readonly #portSteps: Step[] = [];
  readonly #followUps: (() => unknown)[] = [];
  #lastChange: Promise<unknown> = Promise.resolve();

  add(step: Step): void {
    this.#steps.push(step);
  }

  /**
   * Adds a step that may bind ports. These run after the others, so that a bad file never disturbs
   * a listener. The first to be added runs last, so the SMTP listeners are disturbed least.
   */
  addBindingPorts(step: Step): void {
    this.#portSteps.unshift(step);
  }

  /** Adds work that begins after each successful reload. It is not awaited, and must not reject. */
  afterReload(work: () => unknown): void {
    this.#followUps.push(work);
  }

  /** Call this inside `exclusively`. If it rejects, the old settings stay in force. */
  async apply(settings: Settings): Promise<void> {
    const steps = [...this.#steps, ...this.#portSteps];
    (await prepareAll(steps.map((step) => () => step(settings)))).commit();
    for (const work of this.#followUps) work();
  }

  /** Runs one change at a time, so that a reload and a rotation cannot undo each other. */
  exclusively<T>(change: () => Promise<T>): Promise<T> {
    const result = this.#lastChange.then(change);
    this.#lastChange = result.catch(() => {});
    return result;
  }
}
