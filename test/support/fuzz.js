// Seeded fuzzing. `node FILE --runs 100000 --seed 7` runs more, or others.
import { parseArgs } from 'node:util';
import fc from 'fast-check';

const { values } = parseArgs({ options: { runs: { type: 'string' }, seed: { type: 'string' } } });
/** Processor time, so that a busy machine does not count. Linear work on any input here takes a few ms. */
const STALL_MS = 500;

/** Text made of a format's own pieces and stray characters. Now and then a piece is repeated up to `longest`. */
export function soup(pieces, longest = 16_000) {
  const piece = fc.constantFrom(...pieces);
  const run = fc.array(piece, { minLength: 1, maxLength: 2 }).map((parts) => {
    const unit = parts.join('');
    return unit.repeat(Math.floor(longest / Math.max(unit.length, 1)));
  });
  const stray = fc.string({ unit: 'binary', maxLength: 2 });
  const any = fc.oneof(
    { arbitrary: piece, weight: 60 },
    { arbitrary: stray, weight: 5 },
    { arbitrary: run, weight: 1 },
  );
  return fc.array(any, { maxLength: 12 }).map((parts) => parts.join(''));
}

/** A good text with a few stretches cut out, or replaced by `insert`. */
export function damaged(text, insert) {
  const edit = fc.tuple(fc.nat(text.length), fc.constantFrom(0, 0, 1, 4, 40, text.length), insert);
  return fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      edits.reduce((rest, [at, cut, added]) => rest.slice(0, at) + added + rest.slice(at + cut), text),
    );
}

/**
 * Every input must give a result or an error that `isRefusal` knows, without stalling. `read` asserts what
 * holds of a result.
 */
export async function fuzz(t, { inputs, read, isRefusal = () => false, runs }) {
  if (values.runs) for (const test of [t, t.parent]) test.setTimeout(0);
  let results = 0;
  const property = fc.asyncProperty(inputs, async (input) => {
    const before = process.cpuUsage();
    try {
      await read(input);
      results++;
    } catch (error) {
      if (!isRefusal(error)) throw error;
    }
    const spentMs = process.cpuUsage(before).user / 1000;
    if (spentMs > STALL_MS) throw new Error(`It stalled for ${spentMs} ms.`);
  });
  const numRuns = Number(values.runs ?? runs);
  const options = { seed: Number(values.seed ?? 1), numRuns, unbiased: true, endOnFailure: true };
  const { failed, counterexample, errorInstance } = await fc.check(property, options);
  const shown =
    failed &&
    fc
      .stringify(counterexample)
      .replace(/(.{1,40}?)\1{20,}/g, '($1)…')
      .slice(0, 2000);
  t.notOk(failed, failed ? `${String(errorInstance).slice(0, 300)} for ${shown}` : `${numRuns} inputs`);
  t.ok(results > 0, `${results} gave a result`);
}
