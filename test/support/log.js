/** A Logger that keeps its lines. `text` is all of them as one string. */
export function memoryLogger() {
  const lines = [];
  const at = (level) => (fields, message) =>
    lines.push(message === undefined ? { level, message: fields } : { level, message, ...fields });
  return {
    lines,
    get text() {
      return lines.map((line) => JSON.stringify(line)).join('\n');
    },
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
  };
}
