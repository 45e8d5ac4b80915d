// Runs a policy's rules over one text, and resolves overlapping matches to one span each.
import { RE2JS } from "re2js";
import { populationOf, type Census } from "./census.js";
import { holds } from "./condition.js";
import { DETECTORS } from "./detectors.js";
import { dictionaryFinder } from "./dictionary.js";
import type { Finder, Match } from "./match.js";
import { plain, plainView } from "./plain-text.js";
import type { Policy, Rule, Source } from "./policy.js";
import {
  companionStrategy,
  DEFAULT_STRATEGY,
  replacementFor,
  type Keys,
  type Strategy,
} from "./strategies.js";
import { applyEdits, type Edit } from "./view.js";

/** A sensitive value, by its place in UTF-16 code units. It never holds the value. */
export interface Span extends Edit {
  readonly type: string;
  readonly confidence: number;
  /** Whether the policy lets it through, with the strategy SAME. */
  readonly allowed: boolean;
}

/** Called with the type of each value to act on as soon as it is found, before the search ends. */
export type Notice = (type: string) => void;

/** What ph-eye found for each of its rules, by places in the plain form of the text. */
type Entities = ReadonlyMap<Rule, readonly Match[]>;

/** Gives a text's spans, in order and without overlaps. Conditions may test `context`. */
export type Filter = (text: string, context: string, entities?: Entities) => Span[];

interface Candidate {
  readonly start: number;
  readonly end: number;
  readonly type: string;
  readonly confidence: number;
  readonly strategy: Strategy;
  readonly rule: Rule;
}

export function compileFilter({ rules, keys, census }: Policy, notice?: Notice): Filter {
  const searches = rules.map((rule) => compileRule(rule, census, notice));
  return (source, context, entities) => {
    const view = plainView(source);
    const candidates: Candidate[] = [];
    for (const search of searches) search(view.text, context, candidates, entities);
    return Array.from(resolveOverlaps(candidates), (candidate) => {
      const { type, confidence } = candidate;
      const { start, end } = view.locate(candidate.start, candidate.end);
      const allowed = isAllowed(candidate);
      const replacement = allowed
        ? source.slice(start, end)
        : replace(candidate, view.text, context, keys);
      return { start, end, type, confidence, allowed, replacement };
    });
  };
}

function replace(candidate: Candidate, text: string, context: string, keys: Keys): string {
  const { start, end, type, confidence, strategy, rule } = candidate;
  const facts = {
    token: text.slice(start, end),
    context,
    confidence,
    type: rule.classification ?? type,
  };
  return replacementFor(strategy, type, facts, keys);
}

/** The strategy for a value, and the one for its companions. */
interface Choice {
  readonly strategy: Strategy;
  readonly beside: Strategy;
}

/** Adds what one rule finds to the candidates. */
type RuleSearch = (
  text: string,
  context: string,
  candidates: Candidate[],
  entities?: Entities,
) => void;

function compileRule(rule: Rule, census: Census | undefined, notice?: Notice): RuleSearch {
  const detector = detectorFor(rule.source);
  const isIgnored = ignoring(rule);
  // Each choice is built once, since a dump of cards can have a million companions.
  const choiceOf = (strategy: Strategy): Choice => ({
    strategy,
    beside: companionStrategy(strategy),
  });
  const choices = rule.strategies.map(choiceOf);
  const otherwise = choiceOf(DEFAULT_STRATEGY);
  return (text, context, candidates, entities) => {
    for (const match of entities?.get(rule) ?? detector.find(text)) {
      const { start, end, confidence, type = detector.type, companions = [] } = match;
      const token = text.slice(start, end);
      const facts = {
        token,
        context,
        confidence,
        type: rule.classification ?? type,
        population: populationOf(census, token),
      };
      if (isIgnored(facts.token)) continue;
      const { strategy, beside } =
        choices.find((choice) => holds(choice.strategy.condition, facts)) ?? otherwise;
      if (strategy.strategy !== "SAME") notice?.(type);
      candidates.push({ start, end, type, confidence, strategy, rule });
      for (const { start, end, type } of companions) {
        candidates.push({ start, end, type, confidence, strategy: beside, rule });
      }
    }
  };
}

function detectorFor(source: Source): { type: string; find: Finder } {
  if (source.kind === "dictionary") {
    return {
      type: "dictionary",
      find: dictionaryFinder(source.terms.map(plain), source.caseSensitive),
    };
  }
  if (source.kind === "pattern") return { type: "custom-identifier", find: patternFinder(source) };
  // ph-eye's matches are fetched from the service before the filter runs, so none are found here.
  if (source.kind === "ph-eye") return { type: "ph-eye", find: () => [] };
  const detector = DETECTORS[source.key];
  if (!detector) throw new Error(`There is no detector for ${source.key}`);
  return detector;
}

function patternFinder({ pattern, caseSensitive, group }: Source & { kind: "pattern" }): Finder {
  const compiled = RE2JS.compile(pattern, caseSensitive ? 0 : RE2JS.CASE_INSENSITIVE);
  return function* (text): Generator<Match> {
    for (const matcher = compiled.matcher(text); matcher.find();) {
      const [start, end] = [matcher.start(group), matcher.end(group)];
      if (start < end) yield { start, end, confidence: 0.9 };
    }
  };
}

function ignoring({ ignored, ignoredPatterns }: Rule): (token: string) => boolean {
  // Numbers are compared without their grouping.
  const keyOf = (term: string): string =>
    /^[\d\s.-]+$/.test(term) ? term.replace(/\D/g, "") : term;
  const exact = new Set<string>();
  const anyCase = new Set<string>();
  for (const { terms, caseSensitive } of ignored) {
    for (const key of terms.map((term) => keyOf(plain(term)))) {
      if (caseSensitive) exact.add(key);
      else anyCase.add(key.toLowerCase());
    }
  }
  const patterns = ignoredPatterns.map((pattern) => RE2JS.compile(pattern));
  if (exact.size + anyCase.size + patterns.length === 0) return () => false;
  return (token) =>
    exact.has(keyOf(token)) ||
    anyCase.has(keyOf(token).toLowerCase()) ||
    patterns.some((pattern) => pattern.matches(token));
}

const isAllowed = ({ strategy }: Candidate): boolean => strategy.strategy === "SAME";

/** Empties `candidates` as it goes, so that a large dump of cards is not held in memory twice. */
function* resolveOverlaps(candidates: Candidate[]): Generator<Candidate> {
  const inOrder = (a: Candidate, b: Candidate): number =>
    a.start - b.start ||
    b.end - a.end ||
    b.confidence - a.confidence ||
    b.rule.priority - a.rule.priority;
  candidates.sort(inOrder).reverse();
  let last = candidates.pop();
  if (!last) return;
  for (let next = candidates.pop(); next; next = candidates.pop()) {
    if (last.end <= next.start) {
      yield last;
      last = next;
    } else {
      last = winnerOf(last, next);
    }
  }
  yield last;
}

/**
 * Picks between two overlapping spans so that no part of either value stays visible. A span that
 * contains the other wins. If they cross, the more confident one grows to cover both. The strategy
 * SAME yields to any other.
 */
function winnerOf(first: Candidate, second: Candidate): Candidate {
  if (isAllowed(first) !== isAllowed(second)) return isAllowed(first) ? second : first;
  if (second.end <= first.end) return first;
  const winner = second.confidence > first.confidence ? second : first;
  return { ...winner, start: first.start, end: second.end };
}

/** A span by the names that Phileas uses, which `scan --json` prints. */
interface DescribedSpan {
  readonly filterType: string;
  readonly characterStart: number;
  readonly characterEnd: number;
  readonly confidence: number;
  readonly replacement: string;
}

export interface FilteredText {
  readonly filteredText: string;
  readonly spans: readonly DescribedSpan[];
}

export function describeSpan({ type, start, end, confidence, replacement }: Span): DescribedSpan {
  return { filterType: type, characterStart: start, characterEnd: end, confidence, replacement };
}

export function describeFiltering(text: string, spans: readonly Span[]): FilteredText {
  return { filteredText: applyEdits(text, spans), spans: spans.map(describeSpan) };
}
