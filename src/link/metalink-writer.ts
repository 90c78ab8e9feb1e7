import { escapeXml } from '../util/xml.js'
import { withoutCredentials } from './draft.js'
import { METALINK_4, ROOT_EXTENSION } from './metalink.js'

export interface MetalinkFile {
  readonly name: string
  readonly size: number
  readonly urn: string
  readonly mirrors: readonly string[]
  /** SHA-256, in hex: of the whole, and of each piece. They are for clients that do not know the root. */
  readonly whole: string
  readonly pieceLength: number
  readonly pieces: readonly string[]
}

/** A Metalink 4 document for one file. */
export const formatMetalink = ({
  name,
  size,
  urn,
  mirrors,
  whole,
  pieceLength,
  pieces,
}: MetalinkFile): string =>
  [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<metalink xmlns="${METALINK_4}" xmlns:rootget="${ROOT_EXTENSION}">`,
    `  <file name="${escapeXml(name)}">`,
    `    <size>${size}</size>`,
    `    <rootget:root>${urn}</rootget:root>`,
    `    <hash type="sha-256">${whole}</hash>`,
    ...(pieces.length > 0
      ? [
          `    <pieces type="sha-256" length="${pieceLength}">`,
          ...pieces.map((hex) => `      <hash>${hex}</hash>`),
          '    </pieces>',
        ]
      : []),
    ...mirrors.map((url) => `    <url>${escapeXml(withoutCredentials(url))}</url>`),
    '  </file>',
    '</metalink>',
    '',
  ].join('\n')
