import { NotCarriedError } from '../../store/output/copy/rules.js'
import { log } from '../../util/debug-log.js'
import { fileError, RootgetError, throwIfInterrupted } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { batchesOf, eachAtOnce } from '../turns.js'

const WAVES = 2

export function failureOf(name: string, error: unknown): RootgetError {
  const { message, exitCode } = fileError(error, 'store it')
  log('warn', 'follow', () => `${name}: ${message}`)
  return new RootgetError(
    `${quoted(name, 200)}: ${error instanceof NotCarriedError ? error.reason : message}`,
    exitCode,
  )
}

/** Returns what went wrong. With a `width` of 1, the order is kept. */
export async function attemptAll<T extends { readonly name: string }>(
  signal: AbortSignal,
  files: readonly T[],
  width: number,
  act: (file: T) => Promise<void>,
): Promise<RootgetError[]> {
  const failures: RootgetError[] = []
  const attempt = (file: T): Promise<unknown> =>
    act(file).catch((error: unknown) => failures.push(failureOf(file.name, error)))
  // Files that start together share one request and their syncs. One such wave travels while another is saved.
  await eachAtOnce([...batchesOf(files, width)], width > 1 ? WAVES : 1, signal, (wave) =>
    Promise.all(wave.map(attempt)),
  )
  throwIfInterrupted(signal)
  return failures
}
