// A swarm key as its owner writes it.
import { UsageError } from '../../../util/errors.js'

/** The one form of a key, however it was saved or typed. `what` names it in errors, which never quote it. */
export function swarmKeyIn(text: unknown, what: string): string {
  if (typeof text !== 'string') throw new UsageError(`${what} must be a line of text`)
  const key = text.trim().normalize()
  if (key === '') throw new UsageError(`${what} is empty: a swarm key is one line of text`)
  // Bytes that could not be decoded have all become one character, so unlike keys would be taken as equal.
  if (/[^\P{Cc}\t\r\n]|[\p{Cs}\ufffd]/u.test(key))
    throw new UsageError(`${what} is not text: make a swarm key with "openssl rand -hex 32"`)
  if (/[\r\n]/.test(key)) throw new UsageError(`${what} has several lines: a swarm key is one line of text`)
  return key
}
