// The XML that describes a THEX tree. Its URIs are names, and are never fetched.
import { FormatError } from '../util/errors.js'

export const BREADTH_FIRST = 'http://open-content.net/spec/thex/breadthfirst'

export interface Description {
  readonly size: number
  readonly leafSize: number
  readonly algorithm: string
  readonly digestBytes: number
}

/** In gtk-gnutella's form, which the strictest readers take. */
export const formatDescription = (tree: Description & { depth: number; id: string }): string =>
  [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<!DOCTYPE hashtree SYSTEM "http://open-content.net/spec/thex/thex.dtd">',
    '<hashtree>',
    `<file size="${tree.size}" segmentsize="${tree.leafSize}"/>`,
    `<digest algorithm="${tree.algorithm}" outputsize="${tree.digestBytes}"/>`,
    `<serializedtree depth="${tree.depth}" type="${BREADTH_FIRST}" uri="${tree.id}"/>`,
    '</hashtree>',
    '',
  ].join('\r\n')

/** Mends what deployed programs get wrong: a lower-case `system`, junk at the end, no closing tag. */
function mended(text: string): string {
  const xml = text.slice(0, text.lastIndexOf('>') + 1).replace(/<!DOCTYPE[^[>]*>/i, '')
  return xml.endsWith('</hashtree>') ? xml : `${xml}</hashtree>`
}

/** `depth` is not read: programs disagree on it, and the payload's length gives the rows. */
export async function parseDescription(bytes: Buffer): Promise<Description> {
  const fail = (why: string): Error => new FormatError(`its THEX description is unusable: ${why}`)
  const { parseXml } = await import('../util/xml.js')
  const root = parseXml(mended(bytes.toString()), fail)
  if (root.name !== 'hashtree') throw fail('it is not a hashtree')
  const attribute = (element: string, name: string): string => {
    const found = root.children.filter((child) => child.name === element)
    const value = found[0]?.attributes.get(name)
    if (found.length !== 1 || value === undefined)
      throw fail(`it needs exactly one ${element} with a ${name}`)
    return value
  }
  const count = (element: string, name: string): number => {
    const text = attribute(element, name)
    if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text))) throw fail(`${name} is not a number`)
    return Number(text)
  }
  if (attribute('serializedtree', 'type') !== BREADTH_FIRST) throw fail('its rows are not breadth-first')
  return {
    size: count('file', 'size'),
    leafSize: count('file', 'segmentsize'),
    algorithm: attribute('digest', 'algorithm'),
    digestBytes: count('digest', 'outputsize'),
  }
}
