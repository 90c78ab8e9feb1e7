// Writes a `get` as a line for a POSIX shell, without its secrets. It is made from the parsed options, so that a secret
// is known for one however it was typed.
import { cleanPasted } from '../../link/text.js'
import { optionsFor, type OptionRow } from '../../options/table.js'
import { headersHoldCredentials, urlHoldsCredentials } from '../../util/credentials.js'
import { printable } from '../../util/text.js'
import type { Flags } from '../common.js'

/** A private tracker has its user's key in its path or its query. */
const TRACKER_KEY = /\/\/[^/]*\/.*[a-z\d]{16}/i

export function shellWord(text: string): string {
  if (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(text)) return text
  if (printable(text) === text) return `'${text.replaceAll("'", "'\\''")}'`
  const escaped = [...text].map((character) =>
    printable(character) === character && !"'\\".includes(character)
      ? character
      : Buffer.from(character).toString('hex').replace(/../g, '\\x$&'),
  )
  return `$'${escaped.join('')}'`
}

function isSecretParameter(parameter: string): boolean {
  const [[name, value] = ['', '']] = new URLSearchParams(parameter)
  return urlHoldsCredentials(value) || (/^tr\b/.test(name) && TRACKER_KEY.test(value))
}

/** It edits the text, since a parser would rewrite the braces of a pattern. */
function withoutSecrets(address: string): string {
  const at = address.includes('?') ? address.indexOf('?') : address.length
  const [start, query] = [address.slice(0, at), address.slice(at + 1)]
  if (/^(magnet|rootget):/i.test(start)) {
    const kept = query.split('&').filter((parameter) => !isSecretParameter(parameter))
    return `${start}?${kept.join('&')}`
  }
  if (!start.includes('://') || /^hf:/i.test(start)) return address
  const bare = start.replace(/\/\/[^/]*@/, '//')
  const isSigned = urlHoldsCredentials(`http://host/?${query}`) || query.split('&').some(isSecretParameter)
  return isSigned ? bare : bare + address.slice(at)
}

/** Nothing if all of it is secret. */
function shownValue({ key, kind, flag }: OptionRow, text: string): string | undefined {
  if (kind.word === 'password' || (key === 'btTracker' && TRACKER_KEY.test(text))) return undefined
  if (key === 'header' && headersHoldCredentials([[text.split(':', 1)[0] ?? '', '']])) return undefined
  // A proxy's address needs no scheme.
  return flag.endsWith('proxy') ? text.replace(/^(\w+:\/\/)?.*@/s, '$1') : withoutSecrets(text)
}

/** `leftOut` names where something was taken out. */
export function retryCommand(
  targets: readonly string[],
  flags: Flags,
): { command: string; leftOut: string[] } {
  const leftOut = new Set<string>()
  const words = flags.json ? ['--json'] : []
  for (const row of optionsFor('get')) {
    const { key, kind, flag, short, env } = row
    if (flags[key] === undefined) continue
    const name = short ? `-${short}` : `--${flag}`
    const text = kind.format(flags[key])
    const inherited = env && process.env[env] !== undefined ? kind.parse(process.env[env]) : undefined
    if (inherited !== undefined && kind.format(inherited) === text) continue
    if (!kind.word) words.push(text === 'true' ? name : `--${flag}=false`)
    else
      for (const value of kind.repeats ? text.split('\n') : [text]) {
        const shown = shownValue(row, value)
        if (shown !== value) leftOut.add(`--${flag}`)
        if (shown !== undefined) words.push(name, shown)
      }
  }
  const addresses = targets.map((target) => {
    const shown = withoutSecrets(cleanPasted(target))
    if (shown === cleanPasted(target)) return target
    leftOut.add('the login or key in an address')
    return shown
  })
  const all = addresses.some((address) => address.startsWith('-'))
    ? [...words, '--', ...addresses]
    : [...addresses, ...words]
  return { command: ['rootget', 'get', ...all].map(shellWord).join(' '), leftOut: [...leftOut] }
}
