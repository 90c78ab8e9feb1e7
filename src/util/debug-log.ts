// The debug log. It is one for the process, and off until something listens: `--log` does.
import { messageOf } from './errors.js'
import { printable } from './text.js'

/** aria2's levels, from the most said to the least. */
export const LOG_LEVELS = ['debug', 'info', 'notice', 'warn', 'error'] as const
export type LogLevel = (typeof LOG_LEVELS)[number]

export type LogListener = (level: LogLevel, topic: string, text: string) => void

const listeners = new Map<LogListener, LogLevel>()

/** Gives `listener` each entry of `level` and above, until the function that it returns is called. */
export function listenToLog(level: LogLevel, listener: LogListener): () => void {
  listeners.set(listener, level)
  return () => void listeners.delete(listener)
}

const URL_IN_TEXT = /\b[a-z][a-z\d+.-]{1,15}:\/\/\S+/gi
/** A mirror in a link. */
const ENCODED_URL = /\b((?:https?|ftpe?s?)%3A%2F%2F)([^\s&]+)/gi
const SECRET_HEADER = /\b((?:proxy-)?authorization|(?:set-)?cookie|x-[\w-]*(?:key|token|secret)): .*/gi

/** Hides the user name, password, query and fragment of every URL in the text, since each can be a credential. */
export function maskUrls(text: string): string {
  return text
    .replace(
      ENCODED_URL,
      (_, scheme: string, rest: string) =>
        scheme + rest.replace(/(%3F|\?).*/i, '$1***').replace(/^.*(%40|@)/, '***$1'),
    )
    .replace(URL_IN_TEXT, (url) =>
      url
        .replace(/\/\/[^/?]*@/, '//***@')
        // A tracker's path can hold a passkey.
        .replace(/^([^/]*\/\/[^/?]*\/)[^?]*(?=\?(.*&)?info_hash=)/, '$1***')
        .replace(/(\?(?!urn:[^&]*$)|#).*/, '$1***'),
    )
}

/** `text` is called only if the entry is wanted. It must leave out secrets that are not in a URL. */
export function log(level: LogLevel, topic: string, text: () => string): void {
  let line: string | undefined
  for (const [listener, least] of listeners) {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(least)) continue
    line ??= printable(maskUrls(text()).replace(SECRET_HEADER, '$1: ***'))
    listener(level, topic, line)
  }
}

/** For `.catch(swallow)`: the failure changes nothing, and only the debug log hears of it. */
export function swallow(error: unknown): undefined {
  log('debug', 'swallowed', () => {
    const thrownAt = error instanceof Error ? /^\s+at (?:async )?([^\s(]+) \(/m.exec(error.stack ?? '') : null
    return thrownAt ? `${messageOf(error)} (in ${thrownAt[1]})` : messageOf(error)
  })
  return undefined
}
