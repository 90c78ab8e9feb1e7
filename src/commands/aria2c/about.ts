// What `aria2c --version` and `--help` print.
import { DIGEST_BYTES } from '../../link/checksums.js'
import { ARIA2_FEATURES, ARIA2_VERSION } from '../../options/aria2.js'
import { optionsFor, type OptionRow } from '../../options/table.js'
import { VERSION } from '../../util/package.js'
import { ARIA2_DEFAULTS } from './settings.js'

/** Wrappers look for the first line, and for the two lists. */
export const versionText = (): string =>
  [
    `aria2 version ${ARIA2_VERSION}`,
    `This is rootget ${VERSION}, standing in for that release. It shares no code with aria2.`,
    '',
    '** Configuration **',
    `Enabled Features: ${ARIA2_FEATURES.join(', ')}`,
    `Hash Algorithms: ${[...DIGEST_BYTES.keys()].join(', ')}`,
    `Libraries: Node.js/${process.versions.node} OpenSSL/${process.versions.openssl}`,
  ].join('\n')

function linesOf({ key, name, short, kind, help, default: usual }: OptionRow): string {
  const word = kind.word ?? kind.aria2Word
  const value = word ? `=${word.toUpperCase()}` : '[=true|false]'
  const text = key in ARIA2_DEFAULTS ? kind.format((ARIA2_DEFAULTS as Record<string, unknown>)[key]) : usual
  return ` ${short ? `-${short}, ` : ''}--${name}${value}\n      ${help}${text ? ` (default: ${text})` : ''}`
}

export function helpText(): string {
  const rows = optionsFor('aria2c').filter(({ hidden }) => !hidden)
  const groups = [...new Set(rows.map(({ heading }) => heading))].map((heading) =>
    [`${heading}:`, ...rows.filter((row) => row.heading === heading).map(linesOf)].join('\n'),
  )
  return [
    'Usage: aria2c [OPTIONS] [URI | MAGNET | TORRENT_FILE | METALINK_FILE]...',
    `This is rootget ${VERSION}. Each of aria2's other options is accepted as tuning, or refused with what to use.`,
    ...groups,
  ].join('\n\n')
}
