// Under which root a download is known, and what of it is offered to others: while it arrives, and once it is whole.
import { basename } from 'node:path'
import { carriesCredentials } from '../link/credentials.js'
import type { Target } from '../link/target.js'
import { Chain } from '../verify/chain/chain.js'
import { isChained, chainRootOf } from '../verify/roots.js'
import { buildChain, buildTree, hashFile } from '../verify/hashing/files.js'
import type { Root, VerifiedTree } from '../verify/types.js'
import type { Host } from './host.js'
import { Sharing } from './sharing.js'
import type { Contacts } from './sources/contacts.js'
import type { DownloadOptions, Seeding, Verified } from './types.js'

/** What is known of a complete file. The trees are for `seed`, and there only if it is to be seeded. */
export interface Identified {
  readonly root: Root | undefined
  readonly trees: readonly VerifiedTree[]
}

export class Offering {
  constructor(
    private readonly target: Target,
    private readonly options: DownloadOptions,
    private readonly contacts: Contacts,
    private readonly host: Host,
    private readonly signal: AbortSignal,
  ) {}

  get seeds(): boolean {
    const { seed, seedIsDefault } = this.options
    return seed === true && (this.host.isKeyed || !(seedIsDefault && this.contacts.usedLogin))
  }

  /** The checksums of private files get around, so a file is served by its checksum only if the user asked to seed it. */
  get seedsChain(): boolean {
    const { root, checksums } = this.target
    if (root) return this.seeds && isChained(root)
    return (
      this.seeds && (this.host.isKeyed || !this.options.seedIsDefault) && chainRootOf(checksums) !== undefined
    )
  }

  /** Whether `identify` will want the file's Fuchsia root, and no more of its tree, unless it is checked by segments. */
  get needsDefaultRoot(): boolean {
    const { root, listedIn } = this.target
    return !root && !listedIn && !this.options.range && !this.seeds && !this.host.isKeyed
  }

  /** What needed credentials to fetch is offered to others only if the user asks. To give a swarm key is to ask. */
  share(path: string, onFailure: (error: unknown) => void): Sharing | undefined {
    const { target, options, contacts, host, seeds } = this
    const { root } = contacts
    const { isKeyed } = host
    if (!root || options.range || (isChained(root) && !this.seedsChain && !isKeyed)) return undefined
    const withPeers = contacts.withPeers || seeds
    const isPrivate =
      !isKeyed && (contacts.usedLogin || carriesCredentials(target, options.headers, options.ftpUser))
    if (!(withPeers || host.hasGateway) || (!seeds && (options.unshared || isPrivate))) return undefined
    const sharing = new Sharing(host.servedFiles, {
      root,
      name: basename(path),
      upload: host.upload,
      seeds,
      discovers: host.discovers,
      isKeyed,
      onUrgent: () => contacts.pool.changed.notify(),
    })
    contacts.onLogin = () => this.seeds || isKeyed || sharing.stop()
    host.listen(withPeers).catch(onFailure)
    return sharing
  }

  /** `known` is a complete tree of the file, or its chain. */
  async identify(path: string, verified: Verified, known?: VerifiedTree): Promise<Identified> {
    const { options, signal, seeds } = this
    const chain = known instanceof Chain ? known : undefined
    const root = this.#rootOf(verified, chain)
    if (!seeds) {
      const needsRoot = !root && !options.range && verified !== 'segments'
      return {
        root: needsRoot ? (chain?.defaultRoot ?? (await hashFile(path, { signal })).root) : root,
        trees: [],
      }
    }
    const tree = known && known.root.urn === root?.urn ? known : await buildTree(path, { ...root, signal })
    const needsChain = this.seedsChain && !isChained(tree.root)
    try {
      return {
        root: tree.root,
        trees: needsChain ? [tree, chain ?? (await buildChain(path, { signal }))] : [tree],
      }
    } catch (error) {
      tree.close()
      throw error
    }
  }

  /** Nothing for a file that is to get a Fuchsia root, as one that was checked whole by a plain checksum always has. */
  #rootOf(verified: Verified, chain: VerifiedTree | undefined): Root | undefined {
    const { root, checksums, listedIn } = this.target
    if (root || (this.seeds && !this.seedsChain)) return root
    // A model's files and a fleet's are large, and are known to everybody by their SHA-256.
    if (listedIn) return chainRootOf(checksums)
    return verified === 'segments' || this.host.isKeyed ? chain?.root : undefined
  }

  /** Serves the file under each tree's root, and takes the trees over. */
  async seed(path: string, { trees }: Identified): Promise<Seeding | undefined> {
    const { host } = this
    const all = await Promise.all(
      trees.map((tree) => host.keep(path, { name: basename(path), tree, upload: host.upload })),
    )
    const [first, second] = all
    if (!first || !second) return first
    return {
      ...first,
      get uploadedBytes() {
        return first.uploadedBytes + second.uploadedBytes
      },
      link: () => first.link().replace('&', `&xt=${second.urn}&`),
      stop: async () => void (await Promise.all([first.stop(), second.stop()])),
    }
  }
}
