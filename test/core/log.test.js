import { once } from 'node:events';
import { Writable } from 'node:stream';
import t from 'tap';
import { readableLine } from '#core/log.js';
import { LogOutput } from '#core/log-output.js';
import { freePort, Program, WAYPOST_COMMAND, waypost } from '#harness/processes.js';
import { until } from '#harness/until.js';
import { metricOf, send } from '../support/gateway.js';

const DROPPED = 'waypost_log_dropped_lines_total';

t.test('lines are dropped while the disk is full, and their number is told afterwards', async (t) => {
  let full = true;
  let written = '';
  const told = [];
  const disk = {
    writableLength: 0,
    listenerCount: () => 1,
    write(line, done) {
      if (!full) written += line;
      done(full ? new Error('ENOSPC') : null);
    },
  };
  const output = new LogOutput(disk, (count) => told.push(count));
  for (const line of ['a\n', 'b\n']) output.write(line);
  full = false;
  for (const line of ['c\n', 'd\n']) output.write(line);
  t.strictSame([written, told], ['\nc\nd\n', [2]]);
});

t.test('routine lines of one turn share a write, and any other line takes them along at once', async (t) => {
  const writes = [];
  const output = new LogOutput({ writableLength: 0, write: (text) => writes.push(text) }, () => undefined);
  for (const line of ['a', 'b', 'c']) output.write(line, true);
  t.strictSame(writes, ['a']);
  output.write('!');
  for (const line of ['d', 'e']) output.write(line, true);
  t.strictSame(writes, ['a', 'bc!']);
  await new Promise(setImmediate);
  t.strictSame(writes, ['a', 'bc!', 'de']);
});

/** What a program prints when it runs `statements` with a `logger`, and the module as `log`. */
async function outputOf(statements) {
  const log = new URL('../../dist/core/log.js', import.meta.url);
  const script = `const log = await import('${log}'); const logger = log.createLogger('test'); ${statements}`;
  const program = new Program(process.execPath, ['--input-type=module', '--eval', script]);
  await program.exited;
  return program.output;
}

async function messagesOf(statements) {
  return [...(await outputOf(statements)).matchAll(/"msg":"(\w+)"/g)].map(([, message]) => message).join(' ');
}

t.test('a line of the access log is what pino would write, at the levels that it would', async (t) => {
  const output = await outputOf(`Date.now = () => 7;
    const fields = { path: '/"é\\n', status: 200, cause: undefined, otherAttempts: [{ durationMs: 0.5 }] };
    log.logRequest(logger, fields);
    log.logRequest(log.createLogger('quiet', 'warn'), fields);
    logger.info(fields, 'Request');`);
  const [own, ...others] = output.trim().split('\n');
  t.strictSame(others, [own]);
  t.match(JSON.parse(own), { level: 30, time: 7, name: 'test', path: '/"é\n', msg: 'Request' });
});

t.test('lines that wait are written when the program exits, before its last words', async (t) => {
  const messages = await messagesOf(`logger.info('Request');
    logger.info('Request');
    process.on('exit', () => ['Last', 'Words'].forEach((word) => logger.info(word)));
    process.exit();`);
  t.equal(messages, 'Request Request Last Words');
});

t.test('only the access log waits, so a program that signals itself keeps its lines, in order', async (t) => {
  const messages = await messagesOf(`logger.info('Draining');
    logger.info('Left');
    console.log('{"msg":"Own"}');
    process.kill(process.pid, 'SIGTERM');`);
  t.equal(messages, 'Draining Left Own');
});

t.test('a failed write throws nothing at a program that does not listen for errors', async (t) => {
  const stream = new Writable({ write: (_chunk, _encoding, done) => done(new Error('EPIPE')) });
  const output = new LogOutput(stream, () => undefined);
  output.write('a\n');
  await new Promise((resolve) => stream.once('close', resolve));
  t.equal(output.droppedLines, 1);
});

t.test('what a worker prints besides its log reaches a terminal as it is', async (t) => {
  for (const line of ['plain\n', '{"a":1}\n']) t.equal(readableLine(line, false), line);
});

t.test('a registry outlives the reader of its log', async (t) => {
  const port = await freePort();
  const program = waypost(['registry', '--port', port]);
  t.teardown(() => program.stop('SIGKILL'));
  program.child.stdout.destroy();
  await until(async () => (await metricOf({ adminUrl: `http://127.0.0.1:${port}` }, DROPPED)) > 0, {
    timeoutMs: 60_000,
  });
  t.equal(await program.stop(), 0);
});

t.test('a gateway serves through a stalled log, says what it dropped, and exits on time', async (t) => {
  const [port, adminPort] = [await freePort(), await freePort()];
  const env = {
    WAYPOST_REGISTRY_DISCOVER: 'false',
    WAYPOST_GATEWAY_ACCESS_LOG: 'true',
    WAYPOST_GATEWAY_LIMITS_HEADER_SIZE: '1mb',
  };
  const flags = ['gateway', '--port', port, '--admin-port', adminPort];
  const program = new Program(process.execPath, [WAYPOST_COMMAND, ...flags], { env });
  t.teardown(() => program.stop('SIGKILL'));
  await program.printed(/Listening/, 60_000);
  const dropped = () => metricOf({ adminUrl: `http://127.0.0.1:${adminPort}` }, DROPPED);
  const stall = async () => {
    program.child.stdout.pause();
    const before = await dropped();
    await until(async () => {
      await send(`http://127.0.0.1:${port}`, `/${'x'.repeat(500_000)}`);
      return (await dropped()) > before;
    });
  };
  await stall();
  program.child.stdout.resume();
  await program.printed(/"dropped":1,"msg":"Lines were dropped/);
  await stall();
  program.child.kill('SIGTERM');
  t.equal((await once(program.child, 'exit'))[0], 0);
  program.child.stdout.destroy();
});
