package model

import (
	"context"
	"reflect"
)

// Cancelable is a [Prior] whose methods, which take no context, may run for long.
type Cancelable interface {
	// WithContext returns the same prior, as a value of the same type, whose
	// methods stop and return the context's error once it is done.
	WithContext(ctx context.Context) Prior
}

// WithContext returns v with its prior's solves tied to a context, if v is a
// [Cancelable] prior or a model from [New]. Any other value is returned as it is.
// Keep the result no longer than the context.
//
// A model's At, and the methods of its points, do this by themselves. Call it for
// the methods of [Metric] and [Gaussian].
func WithContext[T any](ctx context.Context, v T) T {
	switch inner := any(v).(type) {
	case *composed:
		tied := *inner
		tied.prior = WithContext(ctx, inner.prior)
		return any(&tied).(T)
	case Cancelable:
		// A type that embeds a cancelable prior inherits a method that returns the
		// embedded prior alone, without the methods that the outer type replaces.
		if tied := inner.WithContext(ctx); reflect.TypeOf(tied) == reflect.TypeOf(inner) {
			return tied.(T)
		}
	}
	return v
}
