// Builds and updates elements. Strings only ever become text nodes.

export const byId = <T extends HTMLElement = HTMLElement>(id: string): T => document.getElementById(id) as T

/** `spec` is a tag and its classes: `span.badge.good`. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  spec: Tag | `${Tag}.${string}`,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const [tag, ...classes] = spec.split('.')
  const element = document.createElement(tag as Tag)
  element.classList.add(...classes)
  element.append(...children)
  return element
}

export function svg(tag: string, attributes: Record<string, string>, ...children: Node[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.append(...children)
  return element
}

/** Leaves equal text alone, so that a refresh does not drop the user's selection. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text
}

/** Shows the text, or hides the element if there is none. */
export function showText(element: HTMLElement, text: string | undefined): void {
  element.hidden = !text
  setText(element, text ?? '')
}

export interface Part<T> {
  readonly element: HTMLElement
  update(item: T, index: number): void
}

/** Keeps one element for each key, so that focus survives a refresh. */
export function keyedList<T>(
  parent: HTMLElement,
  keyOf: (item: T) => string,
  create: (item: T) => Part<T>,
): (items: readonly T[]) => void {
  let parts = new Map<string, Part<T>>()
  return (items) => {
    const focused = document.activeElement as HTMLElement | null
    const next = new Map(items.map((item) => [keyOf(item), parts.get(keyOf(item)) ?? create(item)]))
    for (const [key, { element }] of parts) if (!next.has(key)) element.remove()
    parts = next
    items.forEach((item, index) => {
      const part = next.get(keyOf(item))!
      part.update(item, index)
      if (parent.children[index] !== part.element)
        parent.insertBefore(part.element, parent.children[index] ?? null)
    })
    if (focused !== document.activeElement && parent.contains(focused))
      focused?.focus({ preventScroll: true })
  }
}
