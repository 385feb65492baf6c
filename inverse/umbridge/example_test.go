package umbridge_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strings"

	"github.com/pdefit/pdefit/inverse/umbridge"
)

func Example() {
	area := umbridge.Model{
		Name: "forward", Inputs: 2, Outputs: 1,
		Evaluate: func(_ context.Context, x []float64) ([]float64, error) { return []float64{x[0] * x[1]}, nil },
	}
	handler, err := umbridge.NewHandler(umbridge.Settings{}, area)
	if err != nil {
		log.Fatal(err)
	}
	listener, err := umbridge.Listen("0") // any free port of the loopback interface
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		if err := umbridge.Serve(ctx, listener, handler); err != nil {
			log.Fatal(err)
		}
	}()

	// What a client in any language sends.
	url := fmt.Sprintf("http://%v/Evaluate", listener.Addr())
	response, err := http.Post(url, "application/json", strings.NewReader(`{"name": "forward", "input": [[3, 4]]}`))
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.Copy(os.Stdout, response.Body); err != nil {
		log.Fatal(err)
	}
	// Output: {"output":[[12]]}
}
