import { stat } from 'node:fs/promises'
import type { Command } from 'commander'
import type { Target } from '../link/target.js'
import { swallow } from '../util/debug-log.js'
import { FormatError } from '../util/errors.js'
import { sizeText } from '../util/format.js'
import { printable, redactUrl } from '../util/text.js'
import { jsonOption, print, printJson, withExamples } from './common.js'

type Facts = Record<string, unknown>

async function factsOf(target: Target): Promise<Facts> {
  if (target.torrent) return (await import('./inspect-torrent.js')).torrentFacts(target.torrent, target)
  const { root, pieces, mirrors, trees, checksums, ...rest } = target
  const { DIGEST_BYTES } = await import('../link/checksums.js')
  return {
    name: rest.name,
    size: rest.size,
    urn: root?.urn,
    scheme: root?.scheme,
    verified: (root ?? pieces) ? 'segments' : checksums.length > 0 ? 'whole' : 'none',
    checksums,
    pieces: pieces && {
      algorithm: pieces.algorithm,
      length: pieces.length,
      count: pieces.digests.length / (DIGEST_BYTES.get(pieces.algorithm) ?? NaN),
    },
    maxConnections: rest.maxConnections,
    mirrors: mirrors.map(({ url, priority, maxConnections }) => ({
      url: redactUrl(url),
      priority,
      maxConnections,
    })),
    peers: rest.peers,
    trees: trees.map(({ url }) => redactUrl(url)),
    notes: rest.notes,
  }
}

async function explain(inputs: string[]): Promise<Facts[]> {
  const [first = ''] = inputs
  const { isCatalogLink, isFolderLink } = await import('../link/catalog-prefix.js')
  if (inputs.some(isFolderLink)) {
    const { hash, name, size, mirrors, peers } = (await import('../link/folder-link.js')).readFolderInputs(
      inputs,
    )
    return [{ folder: hash, name, size, mirrors: mirrors.map(({ url }) => ({ url: redactUrl(url) })), peers }]
  }
  if (isCatalogLink(first)) {
    const { catalogId, parseCatalogLink } = await import('../collection/catalogue/link.js')
    const { publicKey, peers } = parseCatalogLink(first)
    return [{ catalog: catalogId(publicKey), peers }]
  }
  if (inputs.length === 1 && (await stat(first).catch(swallow))?.isFile()) {
    const { describeTree } = await import('../verify/trees/describe.js')
    const tree = await describeTree(first).catch((error: Error) => {
      throw error instanceof FormatError
        ? new FormatError(`${first} is not a usable tree file: ${error.message}`)
        : error
    })
    if (tree) return [{ ...tree }]
  }
  const { resolveTargets } = await import('../link/resolve.js')
  return Promise.all((await resolveTargets(inputs)).map(factsOf))
}

function textOf(key: string, value: unknown): string {
  if (typeof value === 'number' && /size$|bytes$/i.test(key)) return `${value} (${sizeText(value)})`
  if (typeof value !== 'object' || value === null) return String(value)
  const [head, ...others] = Object.entries(value).filter(([, each]) => each !== undefined)
  return [
    head?.[1],
    ...others.map(([name, each]) => (name === 'hex' ? String(each) : `${name} ${each}`)),
  ].join(', ')
}

export function registerInspect(program: Command): void {
  const command = program
    .command('inspect')
    .description('explain a link, a Metalink, a torrent or a tree file, without using the network')
    .argument('<target...>')
    .addOption(jsonOption())
  withExamples(command, [['See what a Metalink would fetch', 'rootget inspect big.iso.meta4']]).action(
    async (inputs: string[], { json }: { json?: boolean }) => {
      for (const [index, facts] of (await explain(inputs)).entries()) {
        if (json) printJson(facts)
        else if (index > 0) print('')
        for (const [key, values] of json ? [] : Object.entries(facts)) {
          for (const value of [values ?? []].flat())
            print(printable(`${key.padEnd(15)} ${textOf(key, value)}`))
        }
      }
    },
  )
}
