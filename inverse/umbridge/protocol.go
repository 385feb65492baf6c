package umbridge

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/pdefit/pdefit/model"
)

// request holds the keys of every endpoint. An index that is left out is 0.
type request struct {
	Name   string     `json:"name"`
	Input  [][]number `json:"input"`
	Sens   []number   `json:"sens"`
	Vec    []number   `json:"vec"`
	InWrt  number     `json:"inWrt"`
	InWrt1 number     `json:"inWrt1"`
	InWrt2 number     `json:"inWrt2"`
	OutWrt number     `json:"outWrt"`
}

// number is a float64 that refuses null. Some clients write NaN so, and package json
// would read it as 0.
type number float64

func (n *number) UnmarshalJSON(text []byte) error {
	x, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return fmt.Errorf("%.30s stands where a finite number is needed", text)
	}
	*n = number(x)
	return nil
}

func parseRequest(body []byte) (request, error) {
	var r request
	err := json.Unmarshal(body, &r)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return r, inputError(`the request has a misplaced %s at %q; it must be an object in which "name" is a `+
			`string, "input" a list of lists, and "sens" and "vec" lists`, mismatch.Value, mismatch.Field)
	} else if err != nil {
		return r, inputError("the request is not JSON of finite numbers: %v", err)
	}
	return r, nil
}

// vector returns a list of the request, which must have the given length.
func vector(key string, list []number, length int) ([]float64, error) {
	if len(list) != length {
		return nil, inputError("%q has %d entries, but the model needs %d", key, len(list), length)
	}
	v := make([]float64, length)
	for i, x := range list {
		v[i] = float64(x)
	}
	return v, nil
}

// point returns the one input vector.
func (r request) point(length int) ([]float64, error) {
	if len(r.Input) != 1 {
		return nil, inputError(`"input" has %d vectors, but the model takes one`, len(r.Input))
	}
	if r.InWrt != 0 || r.InWrt1 != 0 || r.InWrt2 != 0 || r.OutWrt != 0 {
		return nil, inputError("the model has one input and one output, so inWrt and outWrt must be 0")
	}
	return vector("input", r.Input[0], length)
}

// reply holds the keys of every answer; each sets only its own.
type reply struct {
	ProtocolVersion json.Number     `json:"protocolVersion,omitempty"`
	Models          []string        `json:"models,omitempty"`
	Support         *support        `json:"support,omitempty"`
	InputSizes      []int           `json:"inputSizes,omitempty"`
	OutputSizes     []int           `json:"outputSizes,omitempty"`
	Output          json.RawMessage `json:"output,omitempty"` // a list of lists from Evaluate, and else a list
	Error           *failure        `json:"error,omitempty"`
}

type support struct{ Evaluate, Gradient, ApplyJacobian, ApplyHessian bool }

// The protocol's types of error.
const (
	invalidInput       = "InvalidInput"
	invalidOutput      = "InvalidOutput"
	modelNotFound      = "ModelNotFound"
	unsupportedFeature = "UnsupportedFeature"
)

// failure is an error as the protocol states it.
type failure struct {
	Type    string `json:"type"`
	Message string `json:"message"`
	status  int
}

func (f *failure) Error() string { return f.Message }

func fail(status int, kind, format string, args ...any) error {
	return &failure{Type: kind, Message: fmt.Sprintf(format, args...), status: status}
}

// asFailure returns the protocol's form of any error.
func asFailure(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	switch {
	case errors.Is(err, model.ErrInput):
		return &failure{invalidInput, err.Error(), http.StatusBadRequest}
	case errors.Is(err, model.ErrNoHessian):
		return &failure{unsupportedFeature, err.Error(), http.StatusBadRequest}
	}
	return &failure{invalidOutput, err.Error(), http.StatusInternalServerError}
}
