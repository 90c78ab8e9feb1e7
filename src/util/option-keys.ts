// Keys that the library does not know. JavaScript lets a misspelt one pass, and a hash must never be lost that way.
import { UsageError } from './errors.js'
import { quoted } from './text.js'

/** Without case and separators: `dry-run`, `dry_run` and `dryRun` are one. */
export const plainName = (key: string): string => key.toLowerCase().replace(/[-_\s]/g, '')

/** Whether two words are the same but for one letter that is added, left out or changed, or two that are swapped. */
function isNear(a: string, b: string): boolean {
  if (Math.abs(a.length - b.length) > 1) return false
  let at = 0
  while (at < a.length && a[at] === b[at]) at++
  const restsMatch = (skipA: number, skipB: number): boolean => a.slice(at + skipA) === b.slice(at + skipB)
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && restsMatch(2, 2)
  return restsMatch(1, 1) || restsMatch(1, 0) || restsMatch(0, 1) || isSwap
}

const HASH =
  /^(expected|file|content|verify)?(hash(es)?|digests?|integrity|sri|sums?|checksums?|md5|sha\d*|blake\w*|crc\d*|tth|root|urn|signature)(sums?|hash|hex|digest|file|url|list|type|algorithm)?$/

export function namesAHash(key: string): boolean {
  const name = plainName(key)
  return HASH.test(name) || isNear(name, 'checksum') || isNear(name, 'checksums')
}

/** The library's keys that bear on what is written or trusted, with what aria2 and other libraries call them. */
const KEYS = Object.entries({
  output: /^(out|dest(ination)?|(out(put)?|file|save)?(file|name|path)|saveas)$/,
  dir: /^((out(put)?|dest|save|download)?(dir(ectory)?|folder)|cwd)$/,
  range: /^((byte)?ranges?|offset|start|end)$/,
  overwrite: /^(allowoverwrite|force|replace)$/,
  repair: /^checkintegrity$/,
  continue: /^resume$/,
  remoteTime: /^(timestamping|preservemtime)$/,
  conditionalGet: /^(ifmodifiedsince|ifnewer)$/,
  ftpUser: /^ftp(username|login)$/,
  ftpPassword: /^ftppass(wd)?$/,
  ftpProxyPassword: /^ftpproxypass(wd)?$/,
  selection: /^(include|exclude|(allow|ignore)patterns)$/,
  requireTree: /^verify$/,
  followMetalink: /^nofollowmetalink$/,
  localFiles: /^allowlocalfiles$/,
  headers: /^(https?(user|passwd)|auth(orization)?|username|password|token|cookies?|referr?er)$/,
  proxy: /^(all|https?)proxy$/,
  proxyUser: /^(all|https?)proxyuser$/,
  proxyPassword: /^(all|https?)?proxypassw(or)?d$/,
  certificateFile: /^cert(ificate)?$/,
  privateKeyFile: /^privatekey$/,
  loadCookiesFrom: /^(loadcookies?|cookie(file|jar))$/,
  saveCookiesTo: /^savecookies$/,
  swarmKey: /^(rootget)?(swarm|fleet|cluster)(key|secret|password)(file|path)?$/,
  netrcFile: /^netrcpath$/,
  caFile: /^ca(cert(ificate)?)?$/,
})

const PLAIN_KEYS = KEYS.map(([known]) => [known, plainName(known)] as const)

const PROXY_KEY = /^(https?|ftp)Proxy(User|Password)?$/

/** What the library cannot do as an option. */
const NOT_OFFERED =
  /^(dryrun|selectfile|showfiles|hashcheckonly|(expected)?size|removecontrolfile|autofilerenaming|parameterizeduri|pause(metadata)?|metalink(os|language|version|baseuri|file)|(input|torrent)file|indexout|insecure|mintlsversion|savesession|(multiple)?interface|asyncdnsserver|httpnocache)$/
/** These ask for nothing new when they are true, as the others do when they are false. */
const ON_BY_DEFAULT = /^(checkcertificate|rejectunauthorized|strictssl)$/

/** What to do instead of giving this key. Nothing if it is known, or harmless. */
function adviceFor(key: string, value: unknown): string | undefined {
  const name = plainName(key)
  if (ON_BY_DEFAULT.test(name))
    return String(value) === 'true'
      ? undefined
      : 'trust a certificate with caFile, or give access: { checkCertificate: false }'
  if (PROXY_KEY.test(key)) return undefined
  const misspelt = PLAIN_KEYS.find(
    ([known, plain]) => name === plain || (known.length > 5 && isNear(name, plain)),
  )
  if (misspelt) return `use ${misspelt[0]}`
  if (value === false || value === 'false') return undefined
  if (namesAHash(key)) return "give a hash as checksum: 'sha-256=HEX'"
  // aria2's default.
  if (name === 'autofilerenaming') return undefined
  if (NOT_OFFERED.test(name)) return 'the library does not offer it'
  const meant = KEYS.find(([, others]) => others.test(name))
  return meant && `use ${meant[0]}`
}

/** The library's keys that every command gives. To find one harmless takes milliseconds, the first time. */
const USUAL_KEYS = ['access', 'checksumLists', 'listen', 'onNote', 'seed', 'signal', 'unshared']

/** Keys that are known, or that have been found harmless whatever their value. A long list has the same few again and again. */
const accepted = new Set(['checksum', 'checksums', ...USUAL_KEYS, ...KEYS.map(([known]) => known)])

/** Throws a UsageError for an unknown key that bears on what is written or trusted. */
export function checkKeys(options: object): void {
  for (const key of Object.keys(options)) {
    const value = (options as Record<string, unknown>)[key]
    if (value === undefined || value === null || accepted.has(key)) continue
    const advice = adviceFor(key, value)
    if (advice) throw new UsageError(`the option ${quoted(key)} is refused: ${advice}`)
    if (adviceFor(key, 'any') === undefined) accepted.add(key)
  }
}

interface WithChecksums {
  checksum?: unknown
  checksums?: unknown
}

/** Checks the keys, and gives `checksum` and `checksums` as one list. */
export function checksumsIn(options: object): string[] {
  checkKeys(options)
  const { checksum, checksums }: WithChecksums = options
  const all: unknown[] = [checksums ?? [], checksum ?? []].flat()
  if (all.every((each): each is string => typeof each === 'string' && each.trim() !== '')) return all
  throw new UsageError("a checksum must be text such as 'sha-256=HEX', or the path or URL of a list")
}

/** For what takes a resolved target. A checksum among its options would be lost, unless the target has it already. */
export function checkKeysFor(
  target: { root?: { urn: string }; checksums: readonly { hex: string }[] },
  options: object,
): void {
  const given = checksumsIn(options)
  const trusted = [target.root?.urn ?? [], target.checksums.map(({ hex }) => hex)].flat()
  for (const checksum of given) {
    const hex = /^(?:(?:md5|sha[\d-]*|blake3)[=:])?([\da-f]{32,})$/.exec(checksum.trim().toLowerCase())?.[1]
    if (trusted.some((hash) => hash.endsWith(hex ?? ''))) continue
    throw new UsageError('the target does not hold that checksum: give it to client.resolve')
  }
}
