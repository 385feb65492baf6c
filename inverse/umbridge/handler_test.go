package umbridge_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pdefit/pdefit/inverse/umbridge"
	"github.com/pdefit/pdefit/model"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// product is F(x) = x₀x₁, with all its derivatives.
var product = umbridge.Model{
	Name: "product", Inputs: 2, Outputs: 1,
	Evaluate: func(_ context.Context, x []float64) ([]float64, error) { return []float64{x[0] * x[1]}, nil },
	Gradient: func(_ context.Context, x, s []float64) ([]float64, error) {
		return []float64{s[0] * x[1], s[0] * x[0]}, nil
	},
	ApplyJacobian: func(_ context.Context, x, v []float64) ([]float64, error) {
		return []float64{x[1]*v[0] + x[0]*v[1]}, nil
	},
	ApplyHessian: func(_ context.Context, _, s, v []float64) ([]float64, error) {
		return []float64{s[0] * v[1], s[0] * v[0]}, nil
	},
}

// scalar returns a model of one number, with no derivatives.
func scalar(name string, evaluate func(context.Context, []float64) ([]float64, error)) umbridge.Model {
	return umbridge.Model{Name: name, Inputs: 1, Outputs: 1, Evaluate: evaluate}
}

// faulty goes wrong in the way that its input selects.
var faulty = scalar("faulty", func(_ context.Context, x []float64) ([]float64, error) {
	switch x[0] {
	case 1:
		return nil, fmt.Errorf("%w: no convergence", model.ErrSolve)
	case 2:
		return nil, fmt.Errorf("%w: out of range", model.ErrInput)
	case 3:
		return []float64{math.NaN()}, nil
	case 4:
		panic("planted")
	}
	return nil, nil
})

// ask calls the handler directly, and returns the status and the body of its answer.
func ask(ctx context.Context, h http.Handler, line, body string) (int, string) {
	method, path, _ := strings.Cut(line, " ")
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequestWithContext(ctx, method, "http://localhost"+path, strings.NewReader(body)))
	return w.Code, strings.TrimSpace(w.Body.String())
}

func TestAnswers(t *testing.T) {
	h := must(umbridge.NewHandler(umbridge.Settings{}, product, faulty))
	const name, at = `{"name": "product"`, `{"name": "product", "config": {}, "input": [[3, 4]]`
	for _, c := range []struct{ line, body, want string }{
		{"GET /Info", "", `{"protocolVersion":1.0,"models":["product","faulty"]}`},
		{"GET //Info", "", `{"protocolVersion":1.0,"models":["product","faulty"]}`},
		{"POST /InputSizes", name + "}", `{"inputSizes":[2]}`},
		{"POST /OutputSizes", name + "}", `{"outputSizes":[1]}`},
		{"POST /ModelInfo", `{"name": "faulty"}`,
			`{"support":{"Evaluate":true,"Gradient":false,"ApplyJacobian":false,"ApplyHessian":false}}`},
		{"POST /Evaluate", at + "}", `{"output":[[12]]}`},
		{"POST /Gradient", at + `, "inWrt": 0, "outWrt": 0.0, "sens": [2]}`, `{"output":[8,6]}`},
		{"POST /ApplyJacobian", at + `, "inWrt": 0, "outWrt": 0, "vec": [1, -1]}`, `{"output":[1]}`},
		{"POST /ApplyHessian", at + `, "inWrt1": 0, "inWrt2": 0, "sens": [2], "vec": [1, 5]}`, `{"output":[10,2]}`},
	} {
		if status, got := ask(t.Context(), h, c.line, c.body); status != http.StatusOK || got != c.want {
			t.Errorf("%s: got %d %s, want %s", c.line, status, got, c.want)
		}
	}
}

func TestErrors(t *testing.T) {
	h := must(umbridge.NewHandler(umbridge.Settings{MaxRequestBytes: 200}, product, faulty))
	input := func(name, text string) string { return fmt.Sprintf(`{"name": %q, "input": %s}`, name, text) }
	for _, c := range []struct {
		name, line, body string
		status           int
		kind, says       string
	}{
		{"unknown model", "POST /Evaluate", `{"name": "other"}`, 400, "ModelNotFound", "product"},
		{"unknown endpoint", "POST /Solve", "", 404, "UnsupportedFeature", "/Info"},
		{"wrong method", "GET /Evaluate", "", 405, "InvalidInput", "POST"},
		{"no gradient", "POST /Gradient", `{"name": "faulty"}`, 400, "UnsupportedFeature", "Gradient"},
		{"no body", "POST /Evaluate", "", 400, "InvalidInput", "JSON"},
		{"too large", "POST /Evaluate", strings.Repeat(" ", 201), 413, "InvalidInput", "200 bytes"},
		{"short input", "POST /Evaluate", input("product", "[[1]]"), 400, "InvalidInput", "needs 2"},
		{"two inputs", "POST /Evaluate", input("product", "[[1], [2]]"), 400, "InvalidInput", "takes one"},
		{"flat input", "POST /Evaluate", input("product", "[1, 2]"), 400, "InvalidInput", "list of lists"},
		{"null", "POST /Evaluate", input("product", "[[1, null]]"), 400, "InvalidInput", "null"},
		{"NaN", "POST /Evaluate", input("product", "[[1, NaN]]"), 400, "InvalidInput", "finite"},
		{"text", "POST /Evaluate", input("product", `[[1, "Inf"]]`), 400, "InvalidInput", "finite"},
		{"out of range", "POST /Evaluate", input("product", "[[1, 1e999]]"), 400, "InvalidInput", "finite"},
		{"no sens", "POST /Gradient", input("product", "[[1, 2]]"), 400, "InvalidInput", "sens"},
		{"no vec", "POST /ApplyHessian", input("product", `[[1, 2]], "sens": [1]`), 400, "InvalidInput", "vec"},
		{"second input", "POST /Gradient", input("product", `[[1, 2]], "inWrt": 1`), 400, "InvalidInput", "inWrt"},
		{"failed solve", "POST /Evaluate", input("faulty", "[[1]]"), 500, "InvalidOutput", "no convergence"},
		{"refused input", "POST /Evaluate", input("faulty", "[[2]]"), 400, "InvalidInput", "out of range"},
		{"NaN result", "POST /Evaluate", input("faulty", "[[3]]"), 500, "InvalidOutput", "NaN"},
		{"panic", "POST /Evaluate", input("faulty", "[[4]]"), 500, "InvalidOutput", "planted"},
		{"short result", "POST /Evaluate", input("faulty", "[[5]]"), 500, "InvalidOutput", "0 numbers"},
	} {
		status, body := ask(t.Context(), h, c.line, c.body)
		var got struct {
			Error struct{ Type, Message string }
		}
		err := json.Unmarshal([]byte(body), &got)
		if err != nil || status != c.status || got.Error.Type != c.kind ||
			!strings.Contains(got.Error.Message, c.says) {
			t.Errorf("%s: got %d %s, want %d %s with %q", c.name, status, body, c.status, c.kind, c.says)
		}
	}
}

const slowRequest = `{"name": "slow", "input": [[1]]}`

func TestSolvesWaitTheirTurnUntilTheTimeIsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var running, solved, late atomic.Int32
		slow := scalar("slow", func(_ context.Context, x []float64) ([]float64, error) {
			if running.Add(1) > 2 {
				t.Error("more than two solves run at once")
			}
			defer running.Add(-1)
			time.Sleep(2 * time.Second) // without a look at the context
			return x, nil
		})
		h := must(umbridge.NewHandler(umbridge.Settings{MaxSolves: 2, Timeout: 5 * time.Second}, slow))
		start := time.Now()
		var clients sync.WaitGroup
		for range 8 {
			clients.Go(func() {
				if status, body := ask(t.Context(), h, "POST /Evaluate", slowRequest); status == http.StatusOK {
					solved.Add(1)
				} else if strings.Contains(body, "time limit of 5s") {
					late.Add(1)
				}
			})
		}
		clients.Wait()
		if solved.Load() != 4 || late.Load() != 4 || time.Since(start) != 5*time.Second {
			t.Errorf("%d were solved and %d late, after %v", solved.Load(), late.Load(), time.Since(start))
		}
		time.Sleep(2 * time.Second) // for the abandoned solves
	})
}

func TestASolveStopsWhenItsClientOrTheServerGoes(t *testing.T) {
	for _, leaver := range []string{"client", "server"} {
		t.Run(leaver, func(t *testing.T) {
			started, stopped := make(chan struct{}), make(chan struct{})
			slow := scalar("slow", func(ctx context.Context, _ []float64) ([]float64, error) {
				close(started)
				<-ctx.Done()
				close(stopped)
				return nil, ctx.Err()
			})
			listener := must(umbridge.Listen("0"))
			serving, stopServer := context.WithCancel(t.Context())
			asking, stopClient := context.WithCancel(t.Context())
			var both sync.WaitGroup
			both.Go(func() {
				err := umbridge.Serve(serving, listener, must(umbridge.NewHandler(umbridge.Settings{}, slow)))
				if err != nil {
					t.Error(err)
				}
			})
			both.Go(func() {
				url := fmt.Sprintf("http://%v/Evaluate", listener.Addr())
				request := must(http.NewRequestWithContext(asking, http.MethodPost, url,
					strings.NewReader(slowRequest)))
				if response, err := http.DefaultClient.Do(request); err == nil {
					response.Body.Close()
				}
			})
			<-started
			map[string]func(){"client": stopClient, "server": stopServer}[leaver]()
			select {
			case <-stopped:
			case <-time.After(30 * time.Second):
				t.Error("the solve runs on")
			}
			stopClient()
			stopServer()
			both.Wait()
		})
	}
}

func TestListenKeepsToLoopback(t *testing.T) {
	for _, address := range []string{"0", ":0", "127.0.0.1:0"} {
		listener := must(umbridge.Listen(address))
		if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
			t.Errorf("%q listens on %v", address, listener.Addr())
		}
		if _, err := umbridge.Listen(listener.Addr().String()); err == nil {
			t.Error("a port was opened twice")
		}
		listener.Close()
	}
	for _, address := range []string{"", "localhost", "localhost:", "http://localhost:0"} {
		if _, err := umbridge.Listen(address); !errors.Is(err, model.ErrInput) {
			t.Errorf("%q: %v", address, err)
		}
	}
}

func TestBadModelsAndLimits(t *testing.T) {
	for name, c := range map[string]struct {
		settings umbridge.Settings
		models   []umbridge.Model
	}{
		"no model":       {},
		"no name":        {models: []umbridge.Model{scalar("", product.Evaluate)}},
		"no Evaluate":    {models: []umbridge.Model{scalar("empty", nil)}},
		"one name twice": {models: []umbridge.Model{product, product}},
		"negative limit": {umbridge.Settings{MaxSolves: -1}, []umbridge.Model{product}},
	} {
		if _, err := umbridge.NewHandler(c.settings, c.models...); !errors.Is(err, model.ErrInput) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"name": "product", "input": [[3, 4]], "inWrt1": 0, "sens": [2], "vec": [1, 5]}`)
	h := must(umbridge.NewHandler(umbridge.Settings{}, product))
	f.Fuzz(func(t *testing.T, body string) {
		status, answer := ask(t.Context(), h, "POST /ApplyHessian", body)
		failed := strings.HasPrefix(answer, `{"error"`)
		if !json.Valid([]byte(answer)) || failed == (status == http.StatusOK) ||
			strings.Contains(answer, "model panicked") {
			t.Errorf("got %d %s", status, answer)
		}
	})
}
