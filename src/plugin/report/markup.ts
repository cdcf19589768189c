/** HTML that is known to be safe. Everything else that goes into a page is escaped. */
export class Markup {
  constructor(readonly text: string) {}
}

export type Content = Markup | string | number | false | null | undefined | readonly Content[]

function render(content: Content): string {
  if (content instanceof Markup) return content.text
  if (typeof content === 'object') return content?.map(render).join('') ?? ''
  if (content === false || content === undefined) return ''
  return String(content).replaceAll(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)
}

export function markup(strings: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(strings.map((part, index) => part + render(values[index])).join(''))
}
