package umbridge

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// Settings holds the limits of a server. The zero value suits most uses.
type Settings struct {
	// MaxRequestBytes limits the body of a request. The default is 1 MiB, and 64 bytes
	// more for each number of the largest request that a model can need.
	MaxRequestBytes int64
	// Timeout limits a request, from reading it through waiting for its turn to the end
	// of its solve. The default is ten minutes.
	Timeout time.Duration
	// MaxSolves is the number of requests that are solved at once; the rest wait. The
	// default is one a core.
	MaxSolves int
}

const (
	// bytesPerNumber holds 17 digits, an exponent and the indentation of pretty JSON.
	bytesPerNumber = 64
	// spareBytes is room for the name and the config.
	spareBytes     = 1 << 20
	defaultTimeout = 10 * time.Minute
	// transferTimeout is the time allowed for sending an answer, or a request's header.
	transferTimeout = time.Minute
)

type handler struct {
	Settings
	models []Model
	names  []string
	slots  chan struct{} // holds a value for each solve under way
}

// NewHandler returns a handler for the protocol's endpoints, such as /Info and
// /Evaluate. It ends a solve's context when the client goes or the time is up. A
// failed solve, a result that is not finite and a panic are each answered with the
// protocol's error, and the server goes on.
func NewHandler(settings Settings, models ...Model) (http.Handler, error) {
	if settings.MaxRequestBytes < 0 || settings.Timeout < 0 || settings.MaxSolves < 0 {
		return nil, inputError("a limit in %+v is negative; it must be positive, or 0 for the default", settings)
	}
	if len(models) == 0 {
		return nil, inputError("there is no model to serve")
	}
	h := &handler{Settings: settings, models: slices.Clone(models)}
	var numbers int64
	for i, m := range models {
		if m.Name == "" || m.Evaluate == nil || m.Inputs < 1 || m.Outputs < 1 {
			return nil, inputError("model %d needs a Name, an Evaluate, and Inputs and Outputs of at least 1", i)
		}
		if slices.Contains(h.names, m.Name) {
			return nil, inputError("two models have the name %q", m.Name)
		}
		h.names = append(h.names, m.Name)
		numbers = max(numbers, 2*int64(m.Inputs)+int64(m.Outputs))
	}
	h.MaxRequestBytes = cmp.Or(h.MaxRequestBytes, spareBytes+bytesPerNumber*numbers)
	h.Timeout = cmp.Or(h.Timeout, defaultTimeout)
	h.slots = make(chan struct{}, cmp.Or(h.MaxSolves, runtime.GOMAXPROCS(0)))
	return h, nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), h.Timeout)
	defer cancel()
	status := http.StatusOK
	answer, err := h.answer(ctx, w, r)
	if err != nil {
		answer = reply{Error: asFailure(err)}
		status = answer.Error.status
	}
	// Not every ResponseWriter has deadlines, and a client that has gone cannot be told.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(transferTimeout))
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer)
}

// endpoints gives the method of each.
var endpoints = map[string]string{
	"/Info": http.MethodGet, "/ModelInfo": http.MethodPost, "/InputSizes": http.MethodPost,
	"/OutputSizes": http.MethodPost, "/Evaluate": http.MethodPost, "/Gradient": http.MethodPost,
	"/ApplyJacobian": http.MethodPost, "/ApplyHessian": http.MethodPost,
}

func (h *handler) answer(ctx context.Context, w http.ResponseWriter, r *http.Request) (reply, error) {
	// A client whose URL ends in a slash sends two.
	endpoint := path.Clean("/" + r.URL.Path)
	switch method, ok := endpoints[endpoint]; {
	case !ok:
		return reply{}, fail(http.StatusNotFound, unsupportedFeature,
			"there is no endpoint %.40q; this is an UM-Bridge server, and /Info lists its models", endpoint)
	case r.Method != method:
		w.Header().Set("Allow", method)
		return reply{}, fail(http.StatusMethodNotAllowed, invalidInput, "%s takes %s requests", endpoint, method)
	case endpoint == "/Info":
		return reply{ProtocolVersion: "1.0", Models: h.names}, nil
	}
	req, err := h.read(w, r)
	if err != nil {
		return reply{}, err
	}
	i := slices.Index(h.names, req.Name)
	if i < 0 {
		return reply{}, fail(http.StatusBadRequest, modelNotFound, "there is no model %.40q, only %q", req.Name,
			h.names)
	}
	m := h.models[i]
	switch endpoint {
	case "/ModelInfo":
		return reply{Support: &support{true, m.Gradient != nil, m.ApplyJacobian != nil, m.ApplyHessian != nil}}, nil
	case "/InputSizes":
		return reply{InputSizes: []int{m.Inputs}}, nil
	case "/OutputSizes":
		return reply{OutputSizes: []int{m.Outputs}}, nil
	}
	job, err := m.job(endpoint, req)
	if err != nil {
		return reply{}, err
	}
	output, err := h.solve(ctx, job)
	if err != nil {
		return reply{}, err
	}
	text, err := json.Marshal(output)
	if endpoint == "/Evaluate" {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	return reply{Output: text}, err
}

func (h *handler) read(w http.ResponseWriter, r *http.Request) (request, error) {
	connection := http.NewResponseController(w)
	_ = connection.SetReadDeadline(time.Now().Add(h.Timeout))
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, h.MaxRequestBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return request{}, fail(http.StatusRequestEntityTooLarge, invalidInput,
			"the request is larger than the server's limit of %d bytes", h.MaxRequestBytes)
	} else if err != nil {
		return request{}, inputError("the request could not be read: %v", err)
	}
	// The server keeps reading, to see the client go. That must not time out.
	_ = connection.SetReadDeadline(time.Time{})
	return parseRequest(body)
}

// job is a checked request for a solve.
type job struct {
	run    func(context.Context) ([]float64, error)
	length int // of its result
}

func (m Model) job(endpoint string, r request) (job, error) {
	x, err := r.point(m.Inputs)
	sens, sensErr := vector("sens", r.Sens, m.Outputs)
	v, vecErr := vector("vec", r.Vec, m.Inputs)
	switch {
	case endpoint == "/Evaluate":
		run := func(ctx context.Context) ([]float64, error) { return m.Evaluate(ctx, x) }
		return job{run, m.Outputs}, err
	case endpoint == "/Gradient" && m.Gradient != nil:
		run := func(ctx context.Context) ([]float64, error) { return m.Gradient(ctx, x, sens) }
		return job{run, m.Inputs}, cmp.Or(err, sensErr)
	case endpoint == "/ApplyJacobian" && m.ApplyJacobian != nil:
		run := func(ctx context.Context) ([]float64, error) { return m.ApplyJacobian(ctx, x, v) }
		return job{run, m.Outputs}, cmp.Or(err, vecErr)
	case endpoint == "/ApplyHessian" && m.ApplyHessian != nil:
		run := func(ctx context.Context) ([]float64, error) { return m.ApplyHessian(ctx, x, sens, v) }
		return job{run, m.Inputs}, cmp.Or(err, sensErr, vecErr)
	}
	return job{}, fail(http.StatusBadRequest, unsupportedFeature, "the model %q has no %s", m.Name, endpoint[1:])
}

// checked runs the job, and makes an error of a panic or a result that is not valid.
func (j job) checked(ctx context.Context) (output []float64, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			// A relayed panic goes on with a stack, which is not for clients.
			first, _, _ := strings.Cut(fmt.Sprint(cause), "\n")
			err = fmt.Errorf("the model panicked: %s", first)
		}
	}()
	if output, err = j.run(ctx); err != nil {
		return nil, err
	}
	if len(output) != j.length {
		return nil, fmt.Errorf("the model returned %d numbers in place of %d", len(output), j.length)
	}
	if i := par.FirstNonFinite(output); i >= 0 {
		return nil, fmt.Errorf("entry %d of the model's result is %v", i, output[i])
	}
	return output, nil
}

// solve runs a job in its turn. It returns when the context ends, even if the model
// does not; the slot stays taken until that does.
func (h *handler) solve(ctx context.Context, j job) ([]float64, error) {
	select {
	case h.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, h.interrupted(ctx, "while it waited for other solves")
	}
	var (
		output []float64
		err    error
		done   = make(chan struct{})
	)
	go func() {
		defer close(done)
		defer func() { <-h.slots }()
		if err = ctx.Err(); err == nil {
			output, err = j.checked(ctx)
		}
	}()
	select {
	case <-done:
		if err == nil || ctx.Err() == nil {
			return output, err
		}
	case <-ctx.Done():
	}
	return nil, h.interrupted(ctx, "during its solve")
}

func (h *handler) interrupted(ctx context.Context, when string) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("the request passed the server's time limit of %v %s", h.Timeout, when)
	}
	return fmt.Errorf("the request was cancelled %s", when)
}
