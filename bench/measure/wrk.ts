import { CORE, type Scene } from '../scene/scene.js';

export interface Load {
  url: string;
  connections?: number;
  /** Lua that shapes the requests. */
  script?: string;
  /** Lowers wrk's priority, for when this process is timing requests on the same core. */
  yields?: boolean;
}

export interface WrkResult {
  perSecond: number;
  p99Ms: number;
}

const SUMMARY = `
function done(summary, latency)
  local e = summary.errors
  print(string.format("result %d %d %d %d", summary.requests, summary.duration, latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout))
end`;

/** One run of wrk. A single failed response fails the benchmark, unless this is a warm-up. */
export async function wrk(scene: Scene, load: Load, seconds: number, warmUp = false): Promise<WrkResult> {
  const script = scene.write('load.lua', `${load.script ?? ''}\n${SUMMARY}`);
  const options = ['-t1', `-c${load.connections ?? 64}`, `-d${seconds}s`, '--timeout', '30s', '-s', script];
  const program = scene.start(CORE.load, ['nice', '-n', load.yields ? 19 : 0, 'wrk', ...options, load.url]);
  await program.exited;
  const [, requests, durationUs, p99Us, failures] = await program.printed(/result (\d+) (\d+) (\d+) (\d+)/);
  if (Number(failures) > 0 && !warmUp) throw new Error(`Responses failed:\n${program.output}`);
  return { perSecond: Number(requests) / (Number(durationUs) / 1e6), p99Ms: Number(p99Us) / 1000 };
}
