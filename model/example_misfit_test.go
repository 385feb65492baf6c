package model_test

import (
	"fmt"
	"log"
	"math"

	"github.com/pdefit/pdefit/model"
)

// Of four readings, one was not taken and one is wild.
func ExampleNewMisfit() {
	data := []float64{1.1, math.NaN(), 2.9, 14}
	state := model.Series{Times: []float64{0}, Values: [][]float64{{1, 2, 3, 4}}}
	for _, loss := range []model.Loss{{}, model.Huber(1.345), model.StudentT(4)} {
		misfit, err := model.NewMisfit(model.Observation{
			Data: data, Noise: 0.1, Missing: model.MissingWhereNaN(data), Loss: loss,
		})
		if err != nil {
			log.Fatal(err)
		}
		cost, err := misfit.Cost(state)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%.1f\n", cost)
	}
	// Output:
	// 5001.0
	// 134.6
	// 20.7
}
