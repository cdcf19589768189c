import 'reflect-metadata'

export const provide = (target) =>
  Reflect.defineMetadata(
    'provided',
    [target, ...(Reflect.getMetadata('provided', Reflect) ?? [])],
    Reflect,
  )
